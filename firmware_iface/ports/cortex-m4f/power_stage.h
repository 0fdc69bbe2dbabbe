/* The ADC and the PWM. On a real board these are a few register accesses each. */
#ifndef POWER_STAGE_H
#define POWER_STAGE_H

#include <stdbool.h>
#include <stdint.h>

#define SWITCHING_HZ 100000u
#define PWM_STEPS 8192u
#define ADC_CODES 4096u
#define VOLTS_PER_COUNT (40.0f / ADC_CODES)
#define AMPS_PER_COUNT (10.0f / ADC_CODES)

typedef struct {
    uint16_t voltage, current;
} adc_samples;

void power_stage_init(void);

/* Returns after the next control interrupt: on a real board, one WFI instruction. */
void power_stage_await_period(void);

/* The samples taken at the start of this period. Call once a period. */
adc_samples power_stage_sample(void);

/* Takes effect at the start of the next period. */
void power_stage_set_pwm(uint16_t compare);

void power_stage_set_sync_pin(bool high);

#endif
