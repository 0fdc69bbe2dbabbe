/* Gain sets: from their bytes to what the interrupt runs. Floats are handled as IEEE 754 bit
 * patterns, so that the fixed-point build needs no floating-point library. */
#include <string.h>

#include "station_internal.h"

enum { AT_KP = 0, AT_KI = 4, AT_KD = 8, AT_ALPHA = 12, AT_SETPOINT = 16, AT_LIMITS = 18 };
enum { AT_SCALING = STATION_SET_SIZE - STATION_SCALING_SIZE };

#define SIGN UINT32_C(0x80000000)
#define FLOAT_ONE UINT32_C(0x3F800000)
#define FLOAT_2048 UINT32_C(0x45000000)

static uint8_t *put_float(uint8_t *at, const float *value) {
    uint32_t bits;
    memcpy(&bits, value, sizeof bits);
    return station_put32(at, bits);
}

uint8_t *station_put_scaling(uint8_t *at, const station_config *config) {
    at = put_float(at, &config->control_rate);
    at = put_float(at, &config->volts_per_count);
    at = put_float(at, &config->amps_per_count);
    return station_put16(at, config->pwm_steps);
}

uint8_t *station_put_limits(uint8_t *at, const station_limits *limits) {
    at = station_put16(at, limits->duty_min);
    at = station_put16(at, limits->duty_max);
    at = station_put16(at, limits->voltage);
    return station_put16(at, limits->current);
}

void station_get_limits(const uint8_t *at, station_limits *limits) {
    limits->duty_min = station_get16(at);
    limits->duty_max = station_get16(at + 2);
    limits->voltage = station_get16(at + 4);
    limits->current = station_get16(at + 6);
}

bool station_limits_within(const station_limits *inner, const station_limits *outer) {
    return outer->duty_min <= inner->duty_min && inner->duty_min < inner->duty_max &&
           inner->duty_max <= outer->duty_max && inner->voltage > 0 &&
           inner->voltage <= outer->voltage && inner->current <= outer->current;
}

#if STATION_FIXED_POINT

/* False unless the value is a whole multiple of 2^-32: the host rounds, so that it knows. */
static bool to_real(uint32_t bits, station_real *value) {
    uint32_t mantissa = (bits & UINT32_C(0x7FFFFF)) | UINT32_C(0x800000);
    int exponent = (int)(bits >> 23 & 0xFFu) - (127 + 23 - 32);

    *value = 0;
    if ((bits & ~SIGN) == 0) return true;
    for (; exponent < 0; exponent++, mantissa >>= 1)
        if (mantissa & 1u) return false;
    *value = (station_real)mantissa << exponent;
    if (bits & SIGN) *value = -*value;
    return true;
}

static bool to_pole(uint32_t bits, station_pole *pole) {
    station_real value;
    if (!to_real(bits, &value) || (uint16_t)value != 0) return false;
    *pole = (station_pole)((uint32_t)value >> 16);
    return true;
}

#else

static bool to_real(uint32_t bits, station_real *value) {
    memcpy(value, &bits, sizeof *value);
    return true;
}

#define to_pole to_real

#endif

/* The largest gain is 2048 where the voltage limit takes 16 bits, and doubles with each bit less.
 * Then no sum in the controller reaches 2^31 steps. NaN and infinity lie above any limit. */
static bool get_gain(const uint8_t *at, const station_config *config, station_real *gain) {
    uint32_t bits = station_get32(at), limit = FLOAT_2048;
    for (uint16_t voltage = config->limits.voltage; voltage < 0x8000u; voltage *= 2u)
        limit += UINT32_C(1) << 23;
    return (bits & ~SIGN) <= limit && to_real(bits, gain);
}

station_result station_set_parse(const station_config *config, const uint8_t *set,
                                 station_tuning *tuning) {
    station_gains *gains = &tuning->gains;
    uint32_t alpha = station_get32(set + AT_ALPHA);
    uint8_t scaling[STATION_SCALING_SIZE];

    station_put_scaling(scaling, config);
    if (memcmp(set + AT_SCALING, scaling, sizeof scaling) != 0) return STATION_WRONG_BOARD;

    station_get_limits(set + AT_LIMITS, &tuning->limits);
    tuning->setpoint = station_get16(set + AT_SETPOINT);
    if (!station_limits_within(&tuning->limits, &config->limits) || tuning->setpoint == 0 ||
        tuning->setpoint >= tuning->limits.voltage)
        return STATION_OUT_OF_LIMITS;
    tuning->slew = ((uint32_t)tuning->limits.voltage << 16) / config->soft_start_steps + 1;

    if (!get_gain(set + AT_KP, config, &gains->kp) || !get_gain(set + AT_KI, config, &gains->ki) ||
        !get_gain(set + AT_KD, config, &gains->kd) || alpha >= FLOAT_ONE ||
        !to_pole(alpha, &gains->alpha))
        return STATION_BAD_GAINS;
    return STATION_OK;
}
