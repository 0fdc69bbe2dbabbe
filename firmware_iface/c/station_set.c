/* Gain sets: from their bytes to what the interrupt runs, and their place in a record. Floats are
 * handled as IEEE 754 bit patterns, so that the fixed-point build needs no floating-point library. */
#include "station_internal.h"

enum { AT_KP = 0, AT_KI = 4, AT_KD = 8, AT_ALPHA = 12, AT_SETPOINT = 16, AT_LIMITS = 18 };
enum { AT_SCALING = STATION_SET_SIZE - STATION_SCALING_SIZE };
enum { AT_KD2 = 40, AT_ALPHA2 = 44, AT_FLAGS = 48, TAIL_SIZE = 9 };
enum { FLAG_CURRENT_MODE = 1 };

/* Of a record. Two long sets fit only by sharing their scaling. */
enum { FORMAT_PID = 1, FORMAT_LONG = 3 };
#define PACKED_SIZE (AT_SCALING + TAIL_SIZE)

#define SIGN UINT32_C(0x80000000)
#define FLOAT_ONE UINT32_C(0x3F800000)
#define FLOAT_TWO UINT32_C(0x40000000)
#define FLOAT_DOUBLING (UINT32_C(1) << 23)
#define FLOAT_2048 UINT32_C(0x45000000)

uint8_t *station_put_scaling(uint8_t *at, const station_config *config) {
    at = station_put_word(at, &config->control_rate);
    at = station_put_word(at, &config->volts_per_count);
    at = station_put_word(at, &config->amps_per_count);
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
    *pole = (station_pole)(value / 0x10000);
    return true;
}

#define pole_counts(pole) (pole)

#else

static bool to_real(uint32_t bits, station_real *value) {
    memcpy(value, &bits, sizeof *value);
    return true;
}

#define to_pole to_real
#define pole_counts(pole) ((int32_t)((pole) * 65536.0f))

#endif

uint8_t station_set_size(const uint8_t *set) {
    bool is_pid = station_get32(set + AT_ALPHA) < FLOAT_ONE && !station_get32(set + AT_KD2) &&
                  !station_get32(set + AT_ALPHA2) && !set[AT_FLAGS];

    return is_pid ? STATION_SET_SIZE : STATION_LONG_SET_SIZE;
}

/* The largest gain is 2048 where the voltage limit takes 16 bits, and doubles with each bit less.
 * Then no sum in the controller reaches 2^31 steps. */
static uint32_t largest_gain(const station_config *config) {
    uint32_t limit = FLOAT_2048;

    for (uint16_t voltage = config->limits.voltage; voltage < 0x8000u; voltage *= 2u)
        limit += FLOAT_DOUBLING;
    return limit;
}

/* NaN and infinity lie above any limit. */
static bool get_gain(const uint8_t *at, uint32_t limit, station_real *gain) {
    uint32_t bits = station_get32(at);
    return (bits & ~SIGN) <= limit && to_real(bits, gain);
}

static bool get_pole(const uint8_t *at, station_pole *pole) {
    uint32_t bits = station_get32(at);
    return (bits & ~SIGN) < FLOAT_TWO && to_pole(bits, pole);
}

/* Two poles amplify a signal by at most 1 / this, which has 16 fraction bits. It is not positive if
 * they are unstable. */
static int32_t pole_margin(const station_gains *gains) {
    int32_t alpha = pole_counts(gains->alpha), alpha2 = pole_counts(gains->alpha2);
    int32_t if_real = INT32_C(0x10000) - (alpha < 0 ? -alpha : alpha) - alpha2;
    uint32_t half = (uint32_t)(INT32_C(0x10000) + alpha2) / 2u;
    int32_t if_complex = alpha2 > -INT32_C(0x10000) ? (int32_t)(half * half >> 16) : 0;

    return if_real < if_complex ? if_real : if_complex;
}

static bool get_gains(const station_config *config, const uint8_t *set, station_gains *gains) {
    uint32_t limit = largest_gain(config);

    if (!get_gain(set + AT_KP, limit, &gains->kp) || !get_gain(set + AT_KI, limit, &gains->ki) ||
        !get_pole(set + AT_ALPHA, &gains->alpha) || !get_pole(set + AT_ALPHA2, &gains->alpha2))
        return false;
    if (gains->alpha2 != 0 || station_get32(set + AT_KD2) ||
        station_get32(set + AT_ALPHA) >= FLOAT_ONE) {
        int32_t margin = pole_margin(gains);

        if (margin < 4) return false; /* a float's truncation to counts can add 2 */
        for (; margin < INT32_C(0x10000); margin *= 2) limit -= FLOAT_DOUBLING;
    }
    return get_gain(set + AT_KD, limit, &gains->kd) && get_gain(set + AT_KD2, limit, &gains->kd2);
}

station_result station_set_parse(const station_config *config, const uint8_t *set,
                                 station_tuning *tuning) {
    uint8_t scaling[STATION_SCALING_SIZE];

    station_put_scaling(scaling, config);
    if (memcmp(set + AT_SCALING, scaling, sizeof scaling) != 0) return STATION_WRONG_BOARD;

    station_get_limits(set + AT_LIMITS, &tuning->limits);
    tuning->setpoint = station_get16(set + AT_SETPOINT);
    if (!station_limits_within(&tuning->limits, &config->limits) || tuning->setpoint == 0 ||
        tuning->setpoint >= tuning->limits.voltage)
        return STATION_OUT_OF_LIMITS;
    tuning->slew = ((uint32_t)tuning->limits.voltage << 16) / config->soft_start_steps + 1;
    tuning->current_mode = set[AT_FLAGS] & FLAG_CURRENT_MODE;
    if (set[AT_FLAGS] > FLAG_CURRENT_MODE || !get_gains(config, set, &tuning->gains))
        return STATION_BAD_GAINS;
    return STATION_OK;
}

/* In a record -------------------------------------------------------------------------------- */

void station_sets_get(const uint8_t *record, uint8_t index, uint8_t *set) {
    const uint8_t *sets = record + STATION_AT_SETS;
    const uint8_t *packed = sets + STATION_SCALING_SIZE + index * PACKED_SIZE;

    if (record[STATION_AT_FORMAT] == FORMAT_PID) {
        memcpy(set, sets + index * STATION_SET_SIZE, STATION_SET_SIZE);
        memset(set + STATION_SET_SIZE, 0, TAIL_SIZE);
    } else {
        memcpy(set, packed, AT_SCALING);
        memcpy(set + AT_SCALING, sets, STATION_SCALING_SIZE);
        memcpy(set + STATION_SET_SIZE, packed + AT_SCALING, TAIL_SIZE);
    }
}

/* PIDs keep the first format, so that every release of the library can read them. `previous` may be
 * NULL. */
static void put_sets(uint8_t *record, const uint8_t *stored, const uint8_t *previous) {
    uint8_t *at = record + STATION_AT_SETS;
    bool are_pids = station_set_size(stored) == STATION_SET_SIZE &&
                    (!previous || station_set_size(previous) == STATION_SET_SIZE);

    /* A set of another scaling could not be rolled back to anyway. */
    if (!are_pids && previous &&
        memcmp(stored + AT_SCALING, previous + AT_SCALING, STATION_SCALING_SIZE) != 0)
        previous = NULL;
    memset(record, 0, STATION_SLOT_SIZE);
    record[STATION_AT_FORMAT] = are_pids ? FORMAT_PID : FORMAT_LONG;
    record[STATION_AT_COUNT] = previous ? 2 : 1;
    if (!are_pids) {
        memcpy(at, stored + AT_SCALING, STATION_SCALING_SIZE);
        at += STATION_SCALING_SIZE;
    }
    for (uint8_t index = 0; index < record[STATION_AT_COUNT]; index++) {
        const uint8_t *set = index ? previous : stored;

        memcpy(at, set, are_pids ? STATION_SET_SIZE : AT_SCALING);
        if (!are_pids) memcpy(at + AT_SCALING, set + STATION_SET_SIZE, TAIL_SIZE);
        at += are_pids ? STATION_SET_SIZE : PACKED_SIZE;
    }
}

bool station_sets_push(station_store *store, const uint8_t *set) {
    uint8_t stored[STATION_LONG_SET_SIZE], count = store->record[STATION_AT_COUNT];

    station_sets_get(store->record, 0, stored);
    if (store->generation && count && memcmp(stored, set, sizeof stored) == 0) return false;
    put_sets(store->record, set, count ? stored : NULL);
    return true;
}

station_result station_sets_load(const station_config *config, station_store *store,
                                 uint8_t *record) {
    station_result result = STATION_OK;

    store->context = config->context;
    store->read_slot = config->read_slot;
    store->write_slot = config->write_slot;
    store->record = record;
    if (!station_store_load(store))
        result = STATION_STORE_FAILED;
    else if (!store->generation && config->factory_set)
        put_sets(record, config->factory_set, NULL);
    else if (store->generation && record[STATION_AT_FORMAT] != FORMAT_PID &&
             record[STATION_AT_FORMAT] != FORMAT_LONG)
        result = STATION_NEWER_FORMAT;
    if (result != STATION_OK || record[STATION_AT_COUNT] > 2) record[STATION_AT_COUNT] = 0;
    return result;
}
