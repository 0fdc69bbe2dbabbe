/* The test signal, a maximum-length sequence, and the recording of the loop's answer to it. It
 * knows nothing of modes or controllers: `steps` is the caller's count of control periods. */
#ifndef STATION_SIGNAL_H
#define STATION_SIGNAL_H

#include "station_state.h"

static inline void signal_drop_window(station_signal *s) { s->count = s->repeats = 0; }

/* With a state of 0 the sequence stays on level 0, so that alone needs clearing. */
static inline void signal_stop(station_signal *s) {
    s->levels[0].duty = s->levels[0].setpoint = 0;
    s->state = s->length = 0;
    s->origin = 0;
    signal_drop_window(s);
}

/* `bits` is 5 to 15. The amplitudes are in PWM steps and ADC counts. */
static inline void signal_start(station_signal *s, uint32_t steps, uint8_t bits, int16_t duty,
                                int16_t setpoint, uint16_t sync_index) {
    /* Galois feedback masks of maximum length. */
    static const uint16_t taps[] = {0x14,  0x30,  0x60,   0xB8,   0x110, 0x240,
                                    0x500, 0xE08, 0x1C80, 0x3802, 0x6000};
    uint16_t length = (uint16_t)((1u << bits) - 1u);

    s->levels[0].duty = (int16_t)-duty;
    s->levels[0].setpoint = (int16_t)-setpoint;
    s->levels[1].duty = duty;
    s->levels[1].setpoint = setpoint;
    s->levels[1].taps = taps[bits - 5];
    s->state = s->length = length;
    s->phase = (uint32_t)length + sync_index + length / 2u;
    s->origin = steps + length;
    signal_drop_window(s);
}

/* The window opens when its first index next comes round, but never during the warm-up. */
static inline void signal_open_window(station_signal *s, uint32_t steps, uint16_t start,
                                      uint16_t count, uint16_t repeats) {
    uint32_t elapsed = steps - s->origin, first;

    if (elapsed <= INT32_MAX) s->origin += elapsed - elapsed % s->length;
    first = s->origin + start;
    if (first - steps > INT32_MAX) first += s->length;
    s->last_step = first + count - 1u;
    s->count = count;
    s->repeats = repeats;
}

/* What to add in this control period. */
static inline const station_level *signal_next(station_signal *s) {
    const station_level *level = &s->levels[s->state & 1u];

    s->state = s->state >> 1 ^ level->taps;
    s->phase = (s->phase ? s->phase : s->length) - 1u;
    return level;
}

static inline void signal_record(station_signal *s, uint32_t steps, uint32_t duty,
                                 uint32_t voltage) {
    uint32_t to_go = s->last_step - steps;
    station_sample *sample;

    if (to_go >= s->count) return;
    sample = s->samples + to_go;
    sample->duty += duty;
    sample->voltage += voltage;
    if (to_go == 0 && --s->repeats) s->last_step += s->length;
}

#endif
