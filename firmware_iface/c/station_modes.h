/* Part of station_control.c: the pieces of a change of mode, for the interrupt and the main loop
 * alike, and the two ways in which a step ends. */
#ifndef STATION_MODES_H
#define STATION_MODES_H

#include "station_guard.h"
#include "station_internal.h"
#include "station_pid.h"
#include "station_signal.h"

/* A path through the interrupt is a chain of tail calls between functions marked APART, so that
 * none pays for the registers of another. Those marked RARE have time to spare, and
 * are made small. */
#if defined(__GNUC__)
#define APART STATION_RAM __attribute__((noinline))
#define RARE STATION_RAM __attribute__((noinline, cold))
#else
#define APART STATION_RAM
#define RARE STATION_RAM
#endif

#define MEAN_SHIFT 7 /* the means' time constant is 2^7 steps */

/* Without a guard, strain at the upper limit trips. */
#define LEAST_STRAIN_TRIPS 2048u /* 293 clamps in a row */
#define MOST_STRAIN_TRIPS 65000u
#define NO_WINDOW 0x10000ul /* as voltage_low: above every sample */

STATION_INLINE unsigned lesser(unsigned a, unsigned b) { return a < b ? a : b; }
STATION_INLINE unsigned greater(unsigned a, unsigned b) { return a > b ? a : b; }
STATION_INLINE unsigned minus(unsigned a, unsigned b) { return a > b ? a - b : 0; }
STATION_INLINE unsigned distance(unsigned a, unsigned b) { return a > b ? a - b : b - a; }

STATION_INLINE uint16_t mean(uint32_t sum) { return (uint16_t)(sum >> (8 + MEAN_SHIFT)); }

STATION_INLINE uint16_t within_duty_limits(const station_control *c, int32_t duty) {
    const station_limits *limits = &c->running.limits;
    if (duty < limits->duty_min) return limits->duty_min;
    return duty > limits->duty_max ? limits->duty_max : (uint16_t)duty;
}

/* What a step checks ------------------------------------------------------------------------- */

/* Up to 1/64 of its limit, a current is noise and offset. */
STATION_INLINE bool flows(const station_control *c, unsigned current) {
    return current > c->running.limits.current / 64u;
}

/* After a change of running.limits. */
STATION_RAM static void adopt_limits(station_control *c) {
    const station_limits *limits = &c->running.limits;

    c->duty_min = limits->duty_min;
    c->duty_span = (uint16_t)(limits->duty_max - limits->duty_min);
    c->least_change = limits->voltage / 128u;
    c->follow_span = (uint16_t)lesser(c->pwm_steps / 8u, c->duty_span / 4u);
}

STATION_INLINE uint16_t collapse_level(const station_control *c, unsigned voltage) {
    return (uint16_t)minus(voltage / 2u + voltage / 8u, 4u * c->least_change);
}

/* Where a closed loop's output may be, on its way from `from` to the setpoint. */
STATION_INLINE void set_window(station_control *c, unsigned from) {
    unsigned to = c->running.setpoint, top = greater(from, to);
    unsigned low = c->collapse, high = c->running.limits.voltage, room = minus(high, top);

    if (c->band) {
        low = greater(low, minus(lesser(from, to), c->band));
        high -= minus(room, c->band);
    } else if (c->may_skip) {
        high -= (high - to) / 2u; /* the other half is for the inductor's energy */
    }
    c->voltage_low = lesser(low, high);
    c->voltage_span = high - lesser(low, high);
}

STATION_INLINE void set_open_window(station_control *c, uint16_t collapse) {
    c->voltage_low = c->collapse = collapse;
    c->voltage_span = minus(c->running.limits.voltage, collapse);
}

STATION_INLINE void set_guard(station_control *c, uint16_t band) {
    c->band = band;
    c->strain_ends = c->steps;
    c->strain_limit = band ? STRAIN_ENDS_GUARD : c->strain_trips;
}

/* Changes of mode ---------------------------------------------------------------------------- */

STATION_INLINE void stop(station_control *c, uint8_t mode) {
    signal_stop(&c->signal);
    c->mode = mode;
    c->switching = c->trial = false;
    c->job = STATION_JOB_OFF;
}

STATION_INLINE void end_loan(station_control *c, uint8_t why) {
    if (c->lent) c->loan_end = why;
    c->lent = false;
}

STATION_INLINE void follow_from(station_control *c, uint16_t duty) {
    c->ramp.seen_duty = duty;
    c->ramp.seen_voltage = c->voltage;
}

STATION_INLINE void aim_ramp(station_control *c, uint16_t target, uint32_t rate) {
    c->ramp.target = (uint32_t)target << 16;
    c->ramp.rate = rate;
}

STATION_INLINE void start_ramp(station_control *c, uint16_t from) {
    c->ramp.level = (uint32_t)from << 16;
    c->ramp.paused = false;
    c->job = STATION_JOB_RAMP;
}

/* The reference starts at the output, so the error is zero and the duty does not jump. */
STATION_RAM static void close_loop(station_control *c, uint16_t duty) {
    uint16_t setpoint = c->running.setpoint;
    uint16_t from = (uint16_t)lesser(c->voltage, c->running.limits.voltage);

    /* From one loop to the next, a reading that is collapsing must not become the new normal. */
    if (c->mode != STATION_CLOSED_LOOP) c->collapse = collapse_level(c, from);
    c->collapse = (uint16_t)lesser(c->collapse, collapse_level(c, setpoint));
    c->mode = STATION_CLOSED_LOOP;
    c->reference = from;
    c->start.floor = 0;
    pid_close(&c->pid, &c->running.gains, duty);
    follow_from(c, duty);
    aim_ramp(c, setpoint, c->running.slew);
    start_ramp(c, from);
    set_window(c, from);
}

/* The ends of a step ------------------------------------------------------------------------- */

STATION_INLINE uint32_t updated_mean(uint32_t mean, uint32_t value) {
    return mean - (mean >> MEAN_SHIFT) + (value << 8);
}

STATION_INLINE uint16_t count_step(station_control *c, uint32_t duty, uint32_t voltage) {
    c->mean_duty = updated_mean(c->mean_duty, duty);
    c->mean_voltage = updated_mean(c->mean_voltage, voltage);
    c->steps++;
    return (uint16_t)duty;
}

/* Ends a step that has changed the mode or runs a burst, and so has no time for the controller. */
APART static uint16_t switch_at(station_control *c, uint16_t duty) {
    c->switching = true;
    return count_step(c, duty, c->voltage);
}

/* Ends a step with both switches open. */
APART static uint16_t rest(station_control *c) {
    c->switching = false;
    return count_step(c, 0, c->voltage);
}

/* Too much strain shuts the window, so that the next step acts on it. */
STATION_INLINE void add_strain(station_control *c) {
    uint32_t strain = c->strain_ends - c->steps;

    strain = (strain > c->strain_limit ? 0 : strain) + STRAIN; /* or else it has ended */
    c->strain_ends = c->steps + strain;
    if (strain > c->strain_limit) c->voltage_low = NO_WINDOW;
}

STATION_INLINE bool is_strained(const station_control *c) { return c->voltage_low == NO_WINDOW; }

/* Ends a step of an open loop that is on its way. `regulate` would give the same, but later. */
APART static uint16_t drive(station_control *c, uint16_t level) {
    int32_t wanted = (int32_t)level + signal_next(&c->signal)->duty;
    uint16_t duty = within_duty_limits(c, wanted);

    pid_set_duty(&c->pid, level);
    c->saturated |= duty != wanted;
    signal_record(&c->signal, c->steps, duty, c->voltage);
    return switch_at(c, duty);
}

/* Ends an ordinary step: test signal, controller, clamp, recording. */
APART static uint16_t regulate(station_control *c) {
    const station_level *level = signal_next(&c->signal);
    int32_t voltage = c->voltage;
    int32_t duty = pid_step(&c->pid, c->reference + level->setpoint - voltage) + level->duty;

    c->switching = true;
    if ((uint32_t)duty - c->duty_min > c->duty_span) {
        c->saturated = true;
        if (duty > (int32_t)c->duty_min) {
            pid_clamped(&c->pid, true);
            if (c->mode == STATION_CLOSED_LOOP) add_strain(c);
            duty = c->running.limits.duty_max;
        } else {
            pid_clamped(&c->pid, false);
            if (c->mode == STATION_CLOSED_LOOP) {
                if (c->band)
                    add_strain(c);
                else if (c->may_skip || c->jump.step == c->steps) /* a leap may be wild samples */
                    return rest(c); /* not under a guard: a trial must stay linear */
            }
            duty = c->running.limits.duty_min;
        }
    }
    signal_record(&c->signal, c->steps, (uint32_t)duty, (uint32_t)voltage);
    return count_step(c, (uint32_t)duty, (uint32_t)voltage);
}

#endif
