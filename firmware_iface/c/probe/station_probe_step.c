/* All of the probe's code that runs in a control interrupt, so that it can be placed in RAM. */
#include "station_probe_internal.h"

/* With a state of 0 the sequence stays on level 0, so that alone needs clearing. */
STATION_RAM void station_loop_release(station_loop *loop) {
    void (*revert)(void *, const station_compensator *) = loop->revert;

    memset(&loop->levels[0].added, 0, sizeof(station_value)); /* needs no register of its own */
    loop->state = 0;
    loop->revert = NULL;
    band_shut(&loop->next->measurement_band);
    if (revert) revert(loop->context, loop->home);
}

STATION_RAM station_value station_inject(station_loop *loop, station_value command) {
    unsigned state = loop->state, level = state & 1u;

    loop->state = state >> 1 ^ loop->levels[level].taps;
    return command + loop->levels[level].added;
}

/* Each step does one thing only. A window is shorter than the sequence, so the step after it is
 * free to count the repeat; the guard sees the sample after that one. */
STATION_RAM
void station_record(station_loop *loop, station_value command, station_value measurement) {
    station_window *window = &loop->window;
    uint32_t to_go = loop->to_go, u, y;

    if (to_go == 0) {
        loop->to_go = window->repeats && --window->repeats ? window->length - 1u : UINT32_MAX;
        return;
    }
    loop->to_go = --to_go;
    y = band_counts(&loop->measurement_band, measurement);
    u = band_counts(&loop->command_band, command);
    if ((u | y) < BAND_END) {
        if (to_go >= window->count) {
            loop->command = command;
            loop->measurement = measurement;
            if (loop->strain) loop->strain--; /* a recorded step has no time for this */
        } else {
            station_sample *sample = window->samples + to_go;

            sample->duty += u >> BAND_FRACTION;
            sample->voltage += y >> BAND_FRACTION;
        }
    } else if (y >= BAND_END) {
        station_loop_release(loop); /* even for one wild sample: the compensator has acted on it */
    } else {
        *loop->saturated = loop->strain += STRAIN - 1u; /* it has no counts, so it is not recorded */
        if (loop->strain > STRAIN_ENDS_PROBE) band_shut(&loop->measurement_band);
    }
}
