/* The test signal's maximum-length sequence, and the window in which the loop's answer to it is
 * recorded. `steps` is the caller's count of control periods. */
#ifndef STATION_WINDOW_H
#define STATION_WINDOW_H

#include "station_link.h"

static inline bool sequence_has(uint8_t bits) { return bits >= 5 && bits <= 15; }

/* The Galois feedback mask. */
static inline uint16_t sequence_taps(uint8_t bits) {
    static const uint16_t taps[] = {0x14,  0x30,  0x60,   0xB8,   0x110, 0x240,
                                    0x500, 0xE08, 0x1C80, 0x3802, 0x6000};
    return taps[bits - 5];
}

STATION_INLINE void window_drop(station_window *w) { w->count = w->repeats = 0; }

/* The sequence starts in this step. Returns its length, which is also its first state. */
static inline unsigned window_start_sequence(station_window *w, uint32_t steps, uint8_t bits) {
    w->length = (1u << bits) - 1u;
    w->origin = steps + w->length;
    window_drop(w);
    return w->length;
}

/* For RECORD. The window opens when its first index next comes round, but never during the warm-up.
 * `room` is the most samples that it may have. */
static inline station_result window_open(station_window *w, uint32_t steps,
                                         const uint8_t *arguments, unsigned room) {
    uint16_t start = station_get16(arguments), count = station_get16(arguments + 2);
    uint16_t repeats = station_get16(arguments + 4);
    uint32_t elapsed = steps - w->origin, first;

    if (w->length == 0) return STATION_WRONG_STATE;
    if (start >= w->length || count == 0 || count > w->length || count > room || repeats == 0)
        return STATION_BAD_REQUEST;
    if (elapsed <= INT32_MAX) w->origin += elapsed - elapsed % w->length;
    first = w->origin + start;
    if (first - steps > INT32_MAX) first += w->length;
    w->last_step = first + count - 1u;
    w->count = count;
    w->repeats = repeats;
    return STATION_OK;
}

/* For READ. */
static inline station_result window_check_read(const station_window *w, const uint8_t *arguments) {
    if (w->count == 0 || w->repeats) return STATION_WRONG_STATE;
    return arguments[0] > 1 || station_get16(arguments + 1) >= w->count ? STATION_BAD_REQUEST
                                                                        : STATION_OK;
}

/* The start of the reply to PROGRESS. */
static inline uint8_t *window_put_progress(uint8_t *at, const station_window *w, uint32_t steps) {
    return station_put16(station_put32(station_put32(at, steps), w->origin), (uint16_t)w->repeats);
}

#endif
