# make        build discovery.hex for the STM32F4DISCOVERY, and the same regulator for QEMU
# make run    run it in QEMU, with its serial port at socket://127.0.0.1:$(PORT)
include ../library.mk

CC := arm-none-eabi-gcc
CFLAGS := $(WARNINGS) -O2 -g -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 \
	-I$(LIBRARY)/probe -I../model '-DSTATION_RAM_SECTION=".ramfunc"'
LINK := -nostartfiles --specs=nano.specs -T memory.ld -Wl,--no-warn-rwx-segments
PROBE := $(wildcard $(LIBRARY)/probe/*.c) $(LIBRARY)/station_frame.c $(LIBRARY)/station_store.c
COMMON := regulator.c core.c $(PROBE) memory.ld $(HEADERS) $(wildcard $(LIBRARY)/probe/*.h)

all: $(BUILD)/discovery.hex $(BUILD)/firmware.elf

$(BUILD)/discovery.elf: hardware.c $(COMMON) | $(BUILD)
	$(CC) $(CFLAGS) '-DBOARD_NAME="stm32f4"' $(LINK) -o $@ $(filter %.c,$^)

# Not a .bin, which would fill the gap between the vectors and the code, and so erase the slots.
$(BUILD)/discovery.hex: $(BUILD)/discovery.elf
	arm-none-eabi-objcopy -O ihex $< $@

$(BUILD)/firmware.elf: qemu.c ../model/boost_model.c $(COMMON) | $(BUILD)
	$(CC) $(CFLAGS) '-DBOARD_NAME="simulated stm32f4"' $(LINK) -o $@ $(filter %.c,$^)

run: $(BUILD)/firmware.elf
	qemu-system-arm -M netduinoplus2 -nic none -display none -monitor none -kernel $< -serial null \
		-serial tcp:127.0.0.1:$(PORT),server=on,wait=off,nodelay=on
