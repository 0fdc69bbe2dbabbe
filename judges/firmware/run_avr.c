/* Runs an ATmega328P program in simavr until it sleeps, and prints what its UART sends. */
#include <stdio.h>

#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

static void transmit(avr_irq_t *irq, uint32_t byte, void *unused) { putchar((int)byte); }

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    uint32_t plain_uart = 0;
    int state;

    if (argc != 2 || elf_read_firmware(argv[1], &firmware)) return 1;
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &plain_uart);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT),
                            transmit, NULL);
    do state = avr_run(avr);
    while (state != cpu_Done && state != cpu_Crashed);
    return state != cpu_Done;
}
