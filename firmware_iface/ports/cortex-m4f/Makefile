# make        build the firmware
# make run    run it in QEMU, with its serial port at socket://127.0.0.1:$(PORT)
# make size   show the library's code and RAM
include ../library.mk

CC := arm-none-eabi-gcc
CFLAGS := $(WARNINGS) -O2 -g -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 \
	-ffp-contract=fast -I$(LIBRARY) -I../model
SOURCES := main.c startup.c power_stage.c ../model/boost_model.c
LIBRARY_OBJECTS := $(LIBRARY_SOURCES:$(LIBRARY)/%.c=$(BUILD)/%.o)

all: $(BUILD)/firmware.elf

$(BUILD)/%.o: $(LIBRARY)/%.c $(HEADERS) | $(BUILD)
	$(CC) $(CFLAGS) -c -o $@ $<

$(BUILD)/firmware.elf: $(SOURCES) $(LIBRARY_OBJECTS) memory.ld $(HEADERS)
	$(CC) $(CFLAGS) -nostartfiles --specs=nano.specs -T memory.ld -o $@ $(SOURCES) $(LIBRARY_OBJECTS)

run: $(BUILD)/firmware.elf
	qemu-system-arm -M mps2-an386 -nic none -display none -monitor none -kernel $< \
		-serial tcp:127.0.0.1:$(PORT),server=on,wait=off,nodelay=on

size: $(BUILD)/firmware.elf
	arm-none-eabi-size --totals $(LIBRARY_OBJECTS)
	arm-none-eabi-nm --print-size --radix=d $< | grep -E ' (station|samples)$$'
