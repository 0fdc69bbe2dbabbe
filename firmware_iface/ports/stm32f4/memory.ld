/* STM32F405 and F407. Sector 0 holds the vectors, and sectors 1 and 2 the probe's two slots. */
MEMORY {
    VECTORS (rx) : ORIGIN = 0x08000000, LENGTH = 16K
    CODE (rx) : ORIGIN = 0x0800C000, LENGTH = 464K
    RAM (rwx) : ORIGIN = 0x20000000, LENGTH = 112K
}

ENTRY(reset_handler)

SECTIONS {
    .vectors : { KEEP(*(.vectors)) } > VECTORS
    .text : { *(.text* .rodata*) . = ALIGN(4); } > CODE
    /* The Makefile sends STATION_RAM to .ramfunc. QEMU slows down where code shares a page with
     * data, so it gets pages of its own. */
    .data : ALIGN(4) {
        data_start = .; *(.ramfunc*) . = ALIGN(4096); *(.data*) . = ALIGN(4); data_end = .;
    } > RAM AT > CODE
    .bss : { bss_start = .; *(.bss* COMMON) . = ALIGN(4); bss_end = .; } > RAM
    .noinit (NOLOAD) : { *(.noinit) } > RAM

    data_image = LOADADDR(.data);
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
