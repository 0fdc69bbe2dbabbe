/* What the real board and QEMU's have in common: the start-up, the clock and the serial port. */
#include <string.h>

#include "board.h"
#include "stm32f4.h"

#define BAUD_RATE 115200u
#define USART_RXNE (1u << 5)
#define USART_TXE (1u << 7)

extern char data_start[], data_end[], data_image[], bss_start[], bss_end[], stack_top[];
int main(void);

static volatile uint32_t milliseconds;

void board_init(void) {
    power_stage_init();
    RCC_AHB1ENR |= 1u << 0;  /* GPIOA */
    RCC_APB1ENR |= 1u << 17; /* USART2 */
    (void)RCC_APB1ENR;       /* a clock takes two cycles to start */
    GPIOA_AFRL |= 7u << 8 | 7u << 12; /* PA2 sends and PA3 receives */
    GPIOA_MODER |= 2u << 4 | 2u << 6;
    GPIOA_PUPDR |= 1u << 6;
    USART2_BRR = (APB1_HZ + BAUD_RATE / 2u) / BAUD_RATE;
    USART2_CR1 = 1u << 13 | 1u << 3 | 1u << 2; /* UE, TE, RE */
    SCB_SHPR3 = 0xF0u << 24;                   /* the tick never holds up the control interrupt */
    SYST_RVR = CORE_HZ / 1000u - 1u;
    SYST_CSR = 7u;
}

void board_start(void) { NVIC_ISER0 = 1u << ADC_INTERRUPT; }

void board_mask_control(void *context, bool masked) {
    (void)context;
    __asm volatile("msr primask, %0" : : "r"(masked) : "memory");
}

uint32_t board_milliseconds(void) { return milliseconds; }

int board_receive(void) { return USART2_SR & USART_RXNE ? (int)(USART2_DR & 0xFFu) : -1; }

void board_send(void *context, const uint8_t *bytes, size_t size) {
    (void)context;
    while (size--) {
        while (!(USART2_SR & USART_TXE)) {}
        USART2_DR = *bytes++;
    }
}

static void tick(void) { milliseconds++; }

static void halt(void) {
    board_mask_control(NULL, true);
    TIM1_BDTR = 0; /* lets go of the gate, which its pull-down then holds low */
    for (;;) {}
}

void reset_handler(void) {
    SCB_CPACR |= 0xFu << 20; /* the FPU */
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    __asm volatile("dsb; isb" ::: "memory");
    main();
    halt();
}

typedef void (*handler)(void);

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    handler reset, nmi, hard_fault, unused[11], systick, interrupts[ADC_INTERRUPT + 1];
} vectors = {stack_top, reset_handler, halt, halt, {0}, tick, {[ADC_INTERRUPT] = control_interrupt}};
