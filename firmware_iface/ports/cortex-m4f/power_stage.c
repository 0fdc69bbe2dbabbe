/* QEMU's board has no ADC, no PWM and no converter, so a model stands in for all three. */
#include "power_stage.h"

#include "boost_model.h"

#define GPIO_OUTPUT (*(volatile uint32_t *)0x40010004u)

static boost_model boost = {
    .input_volts = 12.0f,
    .henries = 100e-6f,
    .winding_ohms = 0.1f,
    .farads = 47e-6f,
    .load_ohms = 24.0f,
};
static uint16_t next_compare;

static uint16_t convert(float counts) {
    counts += boost_model_noise(&boost) + 0.5f;
    return counts < 0.0f ? 0 : counts >= ADC_CODES ? ADC_CODES - 1 : (uint16_t)counts;
}

void power_stage_init(void) { boost_model_rest(&boost); }

adc_samples power_stage_sample(void) {
    const adc_samples now = {convert(boost.volts / VOLTS_PER_COUNT),
                             convert(boost.amps / AMPS_PER_COUNT)};
    boost_model_advance(&boost, (float)next_compare / PWM_STEPS, 1.0f / SWITCHING_HZ);
    return now;
}

void power_stage_set_pwm(uint16_t compare) { next_compare = compare; }

void power_stage_set_sync_pin(bool high) {
    static bool was_high;
    if (high != was_high) GPIO_OUTPUT = was_high = high;
}
