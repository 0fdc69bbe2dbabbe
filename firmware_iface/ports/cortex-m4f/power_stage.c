/* QEMU's board has no ADC, no PWM and no converter, so a model stands in for all three. */
#include "power_stage.h"

#include "boost_model.h"
#include "mps2.h"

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

/* QEMU's timers cannot keep up with the switching, so the model's time passes whenever the main
 * loop would sleep. */
void power_stage_await_period(void) { INTERRUPT_PEND = 1u << ADC_INTERRUPT; }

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
