/* What the product's own code can ask of its converter. A port that calls none of this may leave
 * the file out. */
#include "station_internal.h"

bool station_enable(station_t *station) {
    station_control *control = &station->control;

    station_mask(station, true);
    control->disabled = false;
    control->has_home = station->stored_state == STATION_OK;
    if (control->mode == STATION_OFF && !control->lent) station_control_go_home(control);
    station_mask(station, false);
    return control->has_home;
}

void station_disable(station_t *station) {
    station_control *control = &station->control;

    station_mask(station, true);
    control->disabled = true;
    station_control_end_loan(control, STATION_END_RETURNED);
    station_control_go_home(control);
    station_mask(station, false);
}

void station_clear(station_t *station) {
    station_mask(station, true);
    station_clear_masked(station);
    station_mask(station, false);
}

static bool is_in_range(const station_t *station, uint16_t setpoint) {
    const station_config *config = station->config;
    unsigned tuned = station->tuned_setpoint, limit = station->control.home.limits.voltage;
    unsigned lowest = config->setpoint_min ? config->setpoint_min : tuned / 2u;
    unsigned highest = config->setpoint_max ? config->setpoint_max : tuned + (limit - tuned) / 4u;

    return lowest <= setpoint && setpoint <= highest && setpoint < limit;
}

bool station_set_setpoint(station_t *station, uint16_t setpoint) {
    if (station->stored_state != STATION_OK || station->control.lent) return false;
    if (setpoint && !is_in_range(station, setpoint)) return false;
    if (!setpoint) setpoint = station->tuned_setpoint;
    if (setpoint == station->control.home.setpoint) return true;
    station_mask(station, true);
    station_control_aim(&station->control, setpoint);
    station_mask(station, false);
    return true;
}

station_status station_read_status(const station_t *station) {
    const station_control *c = &station->control;
    station_status status;
    unsigned error;

    station_mask(station, true);
    status.mode = c->mode;
    status.trip = c->trip;
    status.waiting = station_is_waiting(c) || c->input.stopped;
    status.restarting = station_will_restart(station);
    status.input_low = c->input.low;
    status.lent = c->lent;
    status.setpoint = c->trial ? c->running.setpoint : c->home.setpoint;
    status.voltage = (uint16_t)((c->mean_voltage + 0x4000u) >> 15);
    status.steps = c->steps;
    station_mask(station, false);

    error = status.voltage > status.setpoint ? (unsigned)status.voltage - status.setpoint
                                             : (unsigned)status.setpoint - status.voltage;
    status.regulating = status.mode == STATION_CLOSED_LOOP && error <= status.setpoint / 32u;
    return status;
}
