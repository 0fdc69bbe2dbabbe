/* The control interrupt, and the changes of mode that the main loop asks of it.
 *
 * A step on the short path checks its samples against a window, and regulates. An open loop is the
 * same controller with zero gains. All that is rare leaves that path for the supervisor.
 *
 * The parts are headers, so that all of the interrupt's code is this one object file, which a port
 * can place in RAM:
 *
 *   station_pid.h          the compensator
 *   station_signal.h       the test signal and its recording
 *   station_modes.h        windows, ramps, and the ways in which a step ends
 *   station_trips.h        trips, and the guard's end of a trial
 *   station_start.h        from off into an output that may be charged
 *   station_supervisor.h   which of them a step needs
 */
#include "station_supervisor.h"

#define INPUT_VOTES 4u /* samples in a row that change the lockout, so that no spike does */

/* The interrupt ------------------------------------------------------------------------------ */

STATION_RAM uint16_t station_step(station_t *station, uint16_t voltage, uint16_t current) {
    station_control *c = &station->control;
    uint16_t before = c->voltage;

    c->voltage = voltage;
    if (voltage != before) c->change_step = c->steps;
    if (c->job >= STATION_JOB_OFF) return resting_step(c, before, current);
    if (current > c->running.limits.current) return trip(c, STATION_OVER_CURRENT);
    if (is_jump(c, before, voltage)) return jump_step(c, before);
    if (!in_window(c, voltage)) return leave_window(c, before);
    if (c->job == STATION_JOB_RAMP) return ramp_step(c);
    if (c->job) return changing_step(c);
    if (c->steps - c->change_step >= STILL_STEPS) return still_step(c);
    if (flows(c, current))
        c->has_shown_current = true;
    else if ((int32_t)(c->strain_ends - c->steps) > 0)
        return idle_step(c);
    return regulate(c);
}

/* A start that has not switched yet goes on waiting. station_poll starts any other again. */
RARE static void change_lockout(station_control *c) {
    c->input.votes = 0;
    c->input.low = !c->input.low;
    if (!c->input.low || c->mode < STATION_OPEN_LOOP || c->job == STATION_JOB_WAIT) return;
    c->input.stopped = true;
    stop(c, STATION_OFF);
    end_loan(c, STATION_END_TRIP);
}

STATION_RAM void station_sense_input(station_t *station, uint16_t input) {
    station_control *c = &station->control;

    if (distance(input, c->input.last) <= input / 16u) c->input.counts = input;
    c->input.last = input;
    if (c->input.low ? input < c->input.start : input >= c->input.stop)
        c->input.votes = 0;
    else if (++c->input.votes == INPUT_VOTES)
        change_lockout(c);
}

/* For the main loop, with the interrupt masked ----------------------------------------------- */

RARE void station_control_off(station_control *c) {
    stop(c, STATION_OFF);
    c->input.stopped = false;
}

RARE void station_control_init(station_control *c, const station_config *config) {
    /* A slow filter rightly pins the duty for a good part of one cycle of its resonance. */
    uint32_t strain = config->soft_start_steps / 8u;

    c->strain_trips = strain < MOST_STRAIN_TRIPS ? (uint16_t)strain : MOST_STRAIN_TRIPS;
    c->strain_trips = (uint16_t)greater(c->strain_trips, LEAST_STRAIN_TRIPS);
    c->signal.window.samples = config->samples;
    c->pwm_steps = config->pwm_steps;
    c->start_slew = ((uint32_t)config->pwm_steps << 16) / config->soft_start_steps + 1;
    c->proof_rounds = config->soft_start_steps / 8u / RAMP_ROUND; /* over twice RC */
    c->running.limits = config->limits;
    c->stage = config->stage;
    c->may_skip = config->skip_pulses;
    c->input.counts = 1;
    c->input.start = config->input_start;
    c->input.stop = config->input_stop;
    c->input.low = config->input_start != 0;
    if (c->input.low && c->stage >= STATION_SYNC_BUCK) c->input.scale = config->input_scale;
    jump_init(c, config);
    start_init(&c->start, config->soft_start_steps);
    station_control_off(c);
}

STATION_RAM static bool is_under_way(const station_control *c) {
    return c->mode >= STATION_OPEN_LOOP && !station_is_waiting(c);
}

STATION_RAM static uint16_t operating_duty(const station_control *c) {
    return within_duty_limits(c, pid_duty(&c->pid));
}

STATION_RAM static void open_loop(station_control *c, uint8_t mode, uint16_t duty) {
    c->mode = mode;
    pid_open(&c->pid, duty);
    set_open_window(c, 0);
}

STATION_RAM static void start(station_control *c, uint8_t mode) {
    bool in_doubt = c->proof.unanswered || c->steps - c->jump.held_step <= SETTLING_STEPS;

    open_loop(c, mode, c->running.limits.duty_min);
    c->ramp.patience = START_PATIENCE;
    c->start.floor = 0;
    c->start.may_yield = c->stage != STATION_DIODE_STAGE;
    c->proof.patience = c->proof_rounds;
    c->proof.highest = 0;
    c->input.stopped = false;
    if (c->voltage > c->least_change || c->input.low || in_doubt)
        begin_waiting(c);
    else
        begin_ramp(c, c->running.limits.duty_min);
}

RARE void station_control_hold(station_control *c, const station_limits *limits, uint16_t duty,
                          uint32_t slew) {
    signal_stop(&c->signal);
    c->running.limits = *limits;
    c->trial = false;
    adopt_limits(c);
    set_guard(c, 0);
    if (is_under_way(c)) {
        uint16_t from = operating_duty(c);

        if (c->mode != STATION_OPEN_LOOP) follow_from(c, from); /* small moves add up */
        open_loop(c, STATION_OPEN_LOOP, from);
        start_ramp(c, from);
    } else {
        start(c, STATION_OPEN_LOOP);
    }
    if (duty >= c->start.floor) c->start.floor = 0; /* the host has seen where it started */
    aim_ramp(c, within_duty_limits(c, (int32_t)greater(duty, c->start.floor)), slew);
}

/* From off, the duty ramps in open loop until the output reaches the setpoint, so the gains only
 * ever run near the point that they were made for. */
RARE void station_control_run(station_control *c, const station_tuning *tuning, uint16_t band) {
    signal_stop(&c->signal);
    c->running = *tuning;
    adopt_limits(c);
    set_guard(c, band);
    if (!is_under_way(c)) {
        start(c, STATION_SOFT_START);
    } else if (c->mode == STATION_SOFT_START) {
        uint16_t duty = operating_duty(c);

        open_loop(c, STATION_SOFT_START, duty);
        start_ramp(c, duty);
    } else {
        close_loop(c, operating_duty(c));
        return;
    }
    aim_ramp(c, tuning->limits.duty_max, c->start_slew);
}

RARE void station_control_guard(station_control *c, const station_limits *limits, uint16_t band) {
    c->running.limits = *limits;
    adopt_limits(c);
    set_guard(c, band);
    set_window(c, c->job ? c->voltage : c->running.setpoint);
}

/* The reference goes on from where it is, so the application may call this as often as it likes. */
RARE void station_control_aim(station_control *c, uint16_t setpoint) {
    c->home.setpoint = c->running.setpoint = setpoint;
    if (c->mode != STATION_CLOSED_LOOP || c->job > STATION_JOB_ARRIVE) return;
    if (c->job != STATION_JOB_RAMP) {
        follow_from(c, open_duty(c));
        start_ramp(c, (uint16_t)c->reference);
    }
    aim_ramp(c, setpoint, c->running.slew);
    c->collapse = (uint16_t)lesser(c->collapse, collapse_level(c, setpoint));
    set_window(c, (unsigned)c->reference);
}

RARE void station_control_go_home(station_control *c) {
    c->trial = false;
    if (c->mode == STATION_TRIPPED) return;
    if (c->has_home && !c->disabled)
        station_control_run(c, &c->home, 0);
    else
        station_control_off(c);
}

/* Any true reading is a rise from 0, and no rise trips. */
RARE void station_control_resume(station_control *c) {
    c->voltage = 0;
    station_control_go_home(c);
    if (c->mode == STATION_SOFT_START) begin_waiting(c);
}

RARE void station_control_clear(station_control *c) {
    if (c->mode != STATION_TRIPPED) return;
    c->trip = STATION_NO_TRIP;
    station_control_off(c);
    station_control_go_home(c);
}

RARE void station_control_end_loan(station_control *c, uint8_t why) {
    bool touched = c->lent && (c->mode < STATION_SOFT_START || c->trial || c->band);
    bool homeward = c->mode == STATION_CLOSED_LOOP && c->job > STATION_JOB_ARRIVE;

    end_loan(c, why);
    if (touched || homeward) station_control_go_home(c);
}
