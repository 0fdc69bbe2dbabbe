/* From reset to main. A vendor's start-up file does the same. */
#include <string.h>

#include "mps2.h"
#include "power_stage.h"

extern char data_start[], data_end[], data_image[], bss_start[], bss_end[], stack_top[];
int main(void);

static void halt(void) {
    power_stage_set_pwm(0);
    for (;;) {}
}

void reset_handler(void) {
    COPROCESSOR_ACCESS |= FPU_FULL_ACCESS;
    __asm volatile("dsb; isb" ::: "memory");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void), (*unused[12])(void), (*adc)(void);
} vectors = {stack_top, reset_handler, halt, halt, {0}, control_interrupt};
