/* What the probe's files share. docs/reference/protocol.md explains every number. */
#ifndef STATION_PROBE_INTERNAL_H
#define STATION_PROBE_INTERNAL_H

#include "../station_guard.h"
#include "../station_window.h"
#include "station_probe.h"

/* On the wire and in the store, a compensator is these words: b0, b1, b2, a2, b3, a3. Each
 * structure needs two more of them than the one before. All zero means the loop's own. */
#define PROBE_SET_SIZE 24u

/* Bands. A signal's counts tell by themselves whether it has left its band, which spares the
 * interrupt four comparisons. A band that is open holds every number, and one that is shut none.
 * Counts come with BAND_FRACTION bits of fraction. */

#define BAND_END (BAND_COUNTS << BAND_FRACTION)

#if STATION_FIXED_POINT

#define BAND_COUNTS UINT32_C(0x10000)
#define BAND_FRACTION 0

STATION_INLINE uint32_t band_counts(const station_band *band, station_value value) {
    uint32_t above = (uint32_t)value - band->low;
    return above < band->span ? above >> band->shift : BAND_COUNTS;
}

/* All but the lowest integer, and 16 bits of each. */
static inline void band_open(station_band *band) {
    band->low = UINT32_C(0x80000001);
    band->span = UINT32_MAX;
    band->shift = 16;
}

STATION_INLINE void band_shut(station_band *band) { band->span = 0; }
static inline bool band_is_shut(const station_band *band) { return band->span == 0; }

/* The ends themselves lie outside, since a clamped command is exactly at one. */
static inline void band_set(station_band *band, station_value low, station_value high) {
    band->low = (uint32_t)low + 1u;
    band->span = (uint32_t)high - band->low;
    for (band->shift = 0; band->span >> band->shift >= BAND_COUNTS;) band->shift++;
}

#else

#define BAND_COUNTS UINT32_C(0x4000)
#define BAND_FRACTION 9
#define BAND_ZERO 16384.0f /* from here to twice this, a float's mantissa is the counts */
#define BAND_ZERO_BITS UINT32_C(0x46800000)
#define BAND_SHUT 536870912.0f /* 2^29, which is one instruction to load */

/* By the float's bits, so that NaN lies outside. A cast would turn it into 0 on Arm. */
STATION_INLINE uint32_t band_counts(const station_band *band, station_value value) {
    union {
        float counts;
        uint32_t bits;
    } scaled = {value * band->gain + band->offset};

    return scaled.bits - BAND_ZERO_BITS;
}

static inline void band_open(station_band *band) {
    band->gain = 0;
    band->offset = BAND_ZERO;
}

STATION_INLINE void band_shut(station_band *band) { band->offset = BAND_SHUT; }
static inline bool band_is_shut(const station_band *band) { return band->offset >= BAND_SHUT; }

/* The ends themselves lie two counts outside, since a clamped command is exactly at one. */
static inline void band_set(station_band *band, station_value low, station_value high) {
    band->gain = (float)(BAND_COUNTS + 4u) / (high - low);
    band->offset = BAND_ZERO - 2.0f - low * band->gain;
}

#endif

static inline station_value *probe_word(station_compensator *coefficients, unsigned word) {
    static const uint8_t places[] = {0, 1, 2, 5, 3, 6};
    return (station_value *)(void *)coefficients + places[word];
}

/* The bytes of a set that this loop can run. */
static inline uint8_t probe_set_size(const station_loop *loop) {
    uint8_t structure = loop->config->structure & 3u;
    return structure ? (uint8_t)(8u * structure) : PROBE_SET_SIZE;
}

#define EACH_LOOP(loop, probe) \
    for (station_loop *loop = (probe)->config->loops; loop <= (probe)->last; loop++)

static inline bool probe_stores(const station_probe *probe) {
    return STATION_PROBE_STORE && probe->config->read_slot && probe->config->write_slot;
}

static inline void probe_mask(const station_probe *probe, bool masked) {
    const station_probe_config *config = probe->config;
    if (config->mask_control) config->mask_control(config->context, masked);
}

/* station_probe_step.c */

/* Ends the test signal, the guard and the trial of this loop, and has the next loop do so too. */
void station_loop_release(station_loop *loop);

/* station_probe.c. Call the first two with the interrupts masked. */

/* Ends the loan if a guard has. False if there is none. */
bool station_probe_is_lent(station_probe *probe);
void station_probe_end_loan(station_probe *probe, uint8_t why);
/* Reads as much of a set as this loop can run. Returns `coefficients`, or NULL if the set is the loop's own. */
const station_compensator *station_probe_get_set(const station_loop *loop, const uint8_t *set,
                                                 station_compensator *coefficients);

/* station_probe_store.c */

/* Installs what is stored. False if the loops' sets would not fit a slot. */
bool station_probe_load(station_probe *probe);
station_result station_probe_commit(station_probe *probe);
station_result station_probe_rollback(station_probe *probe, uint32_t generation);
/* This loop's stored and previous set, as far as there are any. */
uint8_t *station_probe_put_sets(uint8_t *at, station_probe *probe, const station_loop *loop);

#endif
