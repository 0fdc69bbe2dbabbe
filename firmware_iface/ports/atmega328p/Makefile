# make          build the firmware, firmware.hex, for an Arduino Uno
# make run      run it in simavr, with its serial port at socket://127.0.0.1:$(PORT)
# make size     show its code and RAM
include ../library.mk

AVR_FLAGS := $(WARNINGS) -O2 -mmcu=atmega328p -DF_CPU=16000000UL -DSTATION_FIXED_POINT=1 -I$(LIBRARY)
SIMAVR_INCLUDE ?= /usr/include/simavr

all: $(BUILD)/firmware.hex

$(BUILD)/firmware.elf: main.c $(LIBRARY_SOURCES) $(HEADERS) | $(BUILD)
	avr-gcc $(AVR_FLAGS) -o $@ $(filter %.c,$^)

$(BUILD)/firmware.hex: $(BUILD)/firmware.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/emulator: emulator.c ../model/boost_model.c $(HEADERS) | $(BUILD)
	$(CC) $(WARNINGS) -O2 -I../model -isystem $(SIMAVR_INCLUDE) -o $@ $(filter %.c,$^) -lsimavr

run: $(BUILD)/emulator $(BUILD)/firmware.elf
	$^ $(PORT)

size: $(BUILD)/firmware.elf
	avr-size $<
