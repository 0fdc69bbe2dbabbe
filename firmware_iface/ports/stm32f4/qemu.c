/* In place of hardware.c. QEMU's STM32 has no PWM, no ADC input and no flash that a program can
 * write, so a model of a Boost and a piece of RAM stand in. */
#include <string.h>

#include "board.h"
#include "boost_model.h"
#include "stm32f4.h"

static boost_model boost = {
    .input_volts = 12.0f,
    .henries = 100e-6f,
    .winding_ohms = 0.1f,
    .farads = 47e-6f,
    .load_ohms = 24.0f,
};
static uint16_t next_compare;
__attribute__((section(".noinit"))) static uint8_t slots[2][STATION_SLOT_SIZE];

void power_stage_init(void) { boost_model_rest(&boost); }

/* QEMU's timers cannot keep up with the switching, so a period passes when the main loop waits. */
void board_await_period(void) { NVIC_ISPR0 = 1u << ADC_INTERRUPT; }

uint16_t board_output_code(void) {
    const float code = boost.volts / VOLTS_PER_CODE + boost_model_noise(&boost) + 0.5f;

    boost_model_advance(&boost, (float)next_compare / PWM_STEPS, 1.0f / SWITCHING_HZ);
    return code < 0.0f ? 0 : code > 4095.0f ? 4095 : (uint16_t)code;
}

void board_set_pwm(uint16_t compare) { next_compare = compare; }

bool board_read_slot(void *context, uint8_t slot, uint8_t *bytes) {
    (void)context;
    memcpy(bytes, slots[slot], STATION_SLOT_SIZE);
    return true;
}

bool board_write_slot(uint8_t slot, const uint8_t *bytes) {
    for (unsigned period = 0; period < SWITCHING_HZ / 4u; period++) /* as long as an erase */
        (void)board_output_code();
    memcpy(slots[slot], bytes, STATION_SLOT_SIZE);
    return true;
}
