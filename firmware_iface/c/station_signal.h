/* The full library's test signal, on the duty or the setpoint and with a sync pin. It knows nothing
 * of modes or controllers: `steps` is the caller's count of control periods. */
#ifndef STATION_SIGNAL_H
#define STATION_SIGNAL_H

#include "station_state.h"
#include "station_window.h"

/* With a state of 0 the sequence stays on level 0, so that alone needs clearing. */
STATION_INLINE void signal_stop(station_signal *s) {
    s->levels[0].duty = s->levels[0].setpoint = 0;
    s->state = s->window.length = 0;
    s->window.origin = 0;
    window_drop(&s->window);
}

/* The amplitudes are in PWM steps and ADC counts. */
STATION_INLINE void signal_start(station_signal *s, uint32_t steps, uint8_t bits, int16_t duty,
                                int16_t setpoint, uint16_t sync_index) {
    s->levels[0].duty = (int16_t)-duty;
    s->levels[0].setpoint = (int16_t)-setpoint;
    s->levels[1].duty = duty;
    s->levels[1].setpoint = setpoint;
    s->levels[1].taps = sequence_taps(bits);
    s->state = window_start_sequence(&s->window, steps, bits);
    s->phase = (uint32_t)s->state + sync_index + s->state / 2u;
}

/* What to add in this control period. */
STATION_INLINE const station_level *signal_next(station_signal *s) {
    const station_level *level = &s->levels[s->state & 1u];

    s->state = s->state >> 1 ^ level->taps;
    s->phase = (s->phase ? s->phase : s->window.length) - 1u;
    return level;
}

STATION_INLINE void signal_record(station_signal *s, uint32_t steps, uint32_t duty,
                                 uint32_t voltage) {
    station_window *w = &s->window;
    uint32_t to_go = w->last_step - steps;
    station_sample *sample;

    if (to_go >= w->count) return;
    sample = w->samples + to_go;
    sample->duty += duty;
    sample->voltage += voltage;
    if (to_go == 0 && --w->repeats) w->last_step += w->length;
}

#endif
