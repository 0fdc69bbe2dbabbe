name: station
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
