/* The main loop's entry points: start-up, requests, the host's silence, and restarts. */
#include "station_internal.h"

#define USUAL_RESTART_LIMIT 8u /* together they wait 20 times the first delay */
#define MOST_RESTARTS 64u      /* while the supply may be missing: days, at a first delay of 50 ms */
#define HEALTHY_MS 1000u       /* a loop that has held for so long has its restarts back */

static bool is_usable(const station_config *config) {
    station_limits widest = {0, 0, UINT16_MAX - 1u, STATION_NO_CURRENT_LIMIT};

    widest.duty_max = config->pwm_steps;
    return station_limits_within(&config->limits, &widest) && config->soft_start_steps >= 1024 &&
           config->largest_fall && config->identity && config->samples &&
           config->sample_count >= 16 && config->send && config->read_slot && config->write_slot &&
           config->stage <= STATION_SYNC_SEPIC &&
           (!config->skip_pulses || config->stage == STATION_DIODE_STAGE) &&
           config->input_stop <= config->input_start &&
           (!config->setpoint_max || config->setpoint_min <= config->setpoint_max);
}

bool station_init(station_t *station, const station_config *config) {
    if (!is_usable(config)) return false;
    memset(station, 0, sizeof *station);
    station->config = config;
    station->restart.delay_ms = config->restart_delay_ms;
    station_control_init(&station->control, config);
    station_adopt_stored(station);
    if (!config->start_at_power_up) station->control.has_home = false;
    station_control_resume(&station->control);
    return true;
}

void station_receive(station_t *station, uint8_t byte) {
    const station_config *config = station->config;
    station_link *link = &station->link;
    station_request request;
    uint8_t result, *end;

    if (!station_link_receive(link, byte, &request)) return;
    result = link->last_result;
    if (!request.is_repeat) result = (uint8_t)station_execute(station, &request);
    end = request.arguments + 1;
    if (result == STATION_OK) end = station_reply(station, &request, end);
    config->send(config->context, link->frame, station_link_reply(link, result, end));
}

/* Restarts ----------------------------------------------------------------------------------- */

/* An output that sank gradually, or never rose, is what a missing supply gives too. */
static bool may_be_the_supply(const station_control *control) {
    return control->trip == STATION_LOST_FEEDBACK && !control->proof.owed;
}

bool station_will_restart(const station_t *station) {
    const station_control *control = &station->control;
    const station_config *config = station->config;
    unsigned limit = config->restart_limit ? config->restart_limit : USUAL_RESTART_LIMIT;

    if (control->mode != STATION_TRIPPED || control->tripped_on_loan || !config->restart_delay_ms ||
        !control->has_home || control->disabled)
        return false;
    return may_be_the_supply(control) ? station->restart.count < MOST_RESTARTS
                                      : station->restart.faults < limit;
}

static void forget_restarts(station_t *station) {
    station->restart.count = station->restart.faults = 0;
    station->restart.delay_ms = station->config->restart_delay_ms;
}

void station_clear_masked(station_t *station) {
    if (station->control.mode != STATION_TRIPPED) return;
    forget_restarts(station);
    station->restart.timing = false;
    station_control_clear(&station->control);
}

static void restart(station_t *station, uint32_t now_ms) {
    uint32_t delay = station->restart.delay_ms;

    if (may_be_the_supply(&station->control))
        station->restart.count++;
    else
        station->restart.faults++;
    if (delay < UINT32_MAX / 4u) station->restart.delay_ms += delay / 4u + (delay < 4u);
    station->restart.timing = false;
    station->restart.since_ms = now_ms;
    station_control_clear(&station->control);
}

static void time_restart(station_t *station, uint32_t now_ms) {
    const station_control *control = &station->control;
    uint32_t delay;
    bool supply_is_back;

    /* A long wait for the supply does not count against the first fault. */
    if (!may_be_the_supply(control) && !station->restart.faults)
        station->restart.delay_ms = station->config->restart_delay_ms;
    delay = station->restart.delay_ms;
    if (!station->restart.timing) {
        station->restart.timing = true;
        station->restart.since_ms = now_ms;
        station->restart.lowest = control->voltage;
    }
    if (control->voltage < station->restart.lowest) station->restart.lowest = control->voltage;
    /* A Boost's output shows its supply, so a long wait can be cut short. */
    supply_is_back = may_be_the_supply(control) &&
                     (unsigned)control->voltage - station->restart.lowest > 8u * control->least_change;
    if (supply_is_back) delay = station->config->restart_delay_ms;
    if (now_ms - station->restart.since_ms >= delay && !control->input.low &&
        control->voltage < control->home.limits.voltage && station_will_restart(station))
        restart(station, now_ms);
}

static void keep_running(station_t *station, uint32_t now_ms) {
    station_control *control = &station->control;

    if (control->mode == STATION_TRIPPED) {
        time_restart(station, now_ms);
    } else if (control->mode != STATION_CLOSED_LOOP) {
        station->restart.since_ms = now_ms;
        if (control->input.stopped && !control->lent) station_control_go_home(control);
    } else if (now_ms - station->restart.since_ms >= HEALTHY_MS) {
        forget_restarts(station);
    }
}

void station_poll(station_t *station, uint32_t now_ms) {
    station_control *control = &station->control;
    bool silent = station_link_is_silent(&station->link, now_ms);
    bool at_ease = control->mode == STATION_CLOSED_LOOP && !station->restart.count &&
                   !station->restart.faults;

    if (at_ease && !(silent && control->lent)) return; /* the interrupt is not held up for nothing */
    station_mask(station, true);
    if (silent && control->lent) station_control_end_loan(control, STATION_END_SILENCE);
    keep_running(station, now_ms);
    station_mask(station, false);
}
