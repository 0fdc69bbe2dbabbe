/* The few registers of the MPS2 AN386 board that this port uses, and its interrupt handlers. */
#ifndef MPS2_H
#define MPS2_H

#include <stdint.h>

#define CLOCK_HZ 25000000u

typedef struct {
    volatile uint32_t data, state, control, interrupts, baud_divider;
} uart_registers;

#define UART ((uart_registers *)0x40004000u)
enum { UART_TX_FULL = 1, UART_RX_FULL = 2 };     /* state */
enum { UART_TX_ENABLE = 1, UART_RX_ENABLE = 2 }; /* control */

typedef struct {
    volatile uint32_t load, value, control, feed;
} watchdog_registers;

/* When it runs out it raises the NMI, and when it runs out again it resets the board. */
#define WATCHDOG ((watchdog_registers *)0x40008000u)
#define WATCHDOG_LOCK (*(volatile uint32_t *)0x40008C00u)
enum { WATCHDOG_KEY = 0x1ACCE551, WATCHDOG_INTERRUPT = 1, WATCHDOG_RESET = 2 };

#define INTERRUPT_ENABLE (*(volatile uint32_t *)0xE000E100u)
#define INTERRUPT_PEND (*(volatile uint32_t *)0xE000E200u)
#define ADC_INTERRUPT 0 /* a line that nothing else here raises */

#define GPIO_OUTPUT (*(volatile uint32_t *)0x40010004u)
#define HUNDREDTHS_OF_A_SECOND (*(volatile uint32_t *)0x40028014u)
#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88u)
enum { FPU_FULL_ACCESS = 0xF << 20 };

void reset_handler(void);
void control_interrupt(void);

#endif
