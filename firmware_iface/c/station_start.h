/* Part of station_control.c: from off to the first steady switching.
 *
 * A synchronous stage drives its output to what the duty gives, and sinks current from an output
 * that is higher. So a start must find the duty that holds the output where it is. An empty output
 * and a diode stage take the least duty, and an input reading lets the duty be calculated. Any
 * other start waits for the output to rest, and then searches with bursts of 1, 2, 4... steps,
 * each of which ends as soon as the output moves. docs/how-it-works/safety.md has its limits. */
#ifndef STATION_START_H
#define STATION_START_H

#include "station_trips.h"

#define START_PATIENCE 16 /* rounds of checks, for an output that was just switched off to fall */
#define SETTLING_STEPS 3u /* without a jump, so that no start goes by a spike */
#define FILTER_SHIFT 4    /* the level's time constant is 2^4 steps */
#define LEAST_PAUSE 64u   /* four of those */
#define LEAST_TEST 8u     /* steps in the longest test burst */

STATION_RAM static void start_init(station_start *s, uint32_t soft_start_steps) {
    /* A soft start lasts fifty cycles of the resonance and twenty times RC. So a window is over
     * half of RC, and the longest burst is over a radian of the resonance. */
    uint32_t window = soft_start_steps / 32u;

    s->window = window > 0x7FFFu ? 0x7FFFu : (uint16_t)greater((unsigned)window, LEAST_PAUSE);
    s->longest = s->window / 8u;
    s->margin = UINT16_MAX;
}

STATION_INLINE void wait_for_rest(station_control *c) {
    c->start.elapsed = 0;
    c->job = STATION_JOB_WAIT;
}

STATION_INLINE void begin_waiting(station_control *c) {
    c->start.length = 0;
    c->start.blocked = false;
    c->jump.step = c->steps;
    wait_for_rest(c);
}

/* The output has leapt ahead of a start, as when a short lets go, and the start's duty would
 * pull it back. Only once, since on some stages the least duty itself makes it leap. */
RARE static uint16_t yield_to_output(station_control *c) {
    c->start.may_yield = false;
    set_open_window(c, 0);
    begin_waiting(c);
    return rest(c);
}

STATION_INLINE void begin_ramp(station_control *c, uint16_t duty) {
    pid_set_duty(&c->pid, duty);
    follow_from(c, duty);
    start_ramp(c, duty);
}

/* An open loop that was asked for less stays here: to go down would be to sink current. */
RARE static uint16_t engage(station_control *c, uint16_t duty) {
    begin_ramp(c, duty);
    if (duty > c->duty_min) {
        c->ramp.patience = 0;
        c->mean_duty = (uint32_t)duty << (8 + MEAN_SHIFT);
    }
    if (c->ramp.level > c->ramp.target) {
        c->ramp.target = c->ramp.level;
        c->start.floor = duty;
    }
    return switch_at(c, duty);
}

STATION_INLINE bool is_inverting(const station_control *c) {
    return c->mode == STATION_SOFT_START && pid_inverts(&c->running.gains);
}

/* Of a lossless stage in continuous conduction, which a synchronous one always is. */
STATION_INLINE uint32_t holding_duty(const station_control *c) {
    uint32_t input = ((uint32_t)c->input.counts * c->input.scale >> 10) + 1u, output = c->voltage;

    if (c->stage == STATION_SYNC_BUCK) return output * c->pwm_steps / input;
    if (c->stage == STATION_SYNC_SEPIC) return output * c->pwm_steps / (input + output);
    return output > input ? (output - input) * c->pwm_steps / output : 0;
}

RARE static uint16_t block(station_control *c) {
    c->start.blocked = true;
    c->start.length = 0;
    wait_for_rest(c);
    return rest(c);
}

STATION_INLINE uint16_t filtered_level(const station_start *s) {
    return (uint16_t)(s->level >> FILTER_SHIFT);
}

STATION_INLINE void filter_level(station_start *s, uint16_t voltage) {
    s->level = s->level - filtered_level(s) + voltage;
}

/* During a burst, `lowest` is the level that it began from. */
STATION_INLINE void begin_burst(station_control *c) {
    station_start *s = &c->start;

    s->elapsed = 0;
    s->area = 0;
    s->moved = s->drew = false;
    s->lowest = filtered_level(s);
    c->job = STATION_JOB_BURST;
}

/* A test is harmless at the duty that held the output, where that is known. A search begins low,
 * which is harmless on a diode stage, but less low under an output that is near its setpoint. */
STATION_INLINE uint16_t first_burst_duty(const station_control *c) {
    unsigned duty = c->duty_min, limit = c->running.limits.voltage;

    if (c->proof.unanswered)
        return within_duty_limits(
            c, (int32_t)greater(duty + c->follow_span, c->proof.owed ? c->proof.duty : 0));
    return (uint16_t)(c->voltage > limit / 2u + limit / 8u ? duty + c->duty_span / 4u : duty);
}

/* The output rests once a whole window has shown no new extreme: ripple on it is no movement. */
RARE static uint16_t end_window(station_control *c) {
    station_start *s = &c->start;
    uint16_t level = filtered_level(s), margin_before = s->margin;

    /* 0.2% is less than one period of sinking takes; five mean deviations are four sigmas. */
    s->margin = (uint16_t)(level / 512u + 2u + (5u * s->noise >> FILTER_SHIFT));
    s->elapsed = 1;
    if (minus(s->lowest, level) > s->margin) {
        s->lowest = level;
    } else if (minus(level, s->highest) > s->margin) {
        s->highest = level;
    } else if (s->margin / 2u <= margin_before) { /* or else a leap has just passed for noise */
        if (!s->length) {
            s->duty = first_burst_duty(c);
            s->length = 1;
            s->last_move = 0;
        }
        begin_burst(c);
    }
    return rest(c);
}

RARE static uint16_t watch_output(station_control *c) {
    station_start *s = &c->start;

    if (s->elapsed++ == 0) {
        s->level = (uint32_t)c->voltage << FILTER_SHIFT;
        s->lowest = s->highest = c->voltage;
    }
    s->noise = s->noise - (s->noise >> FILTER_SHIFT) + distance(c->voltage, filtered_level(s));
    filter_level(s, c->voltage);
    return rest(c);
}

RARE static uint16_t wait_step(station_control *c, bool overloaded) {
    uint32_t duty;

    if (c->input.low) return block(c);
    if (c->steps - c->jump.step < SETTLING_STEPS) return rest(c);
    /* With the switches open, a brief current is a supply's inrush, and a lasting one a short. */
    if (c->start.elapsed > c->start.window)
        return overloaded ? trip(c, STATION_OVER_CURRENT) : end_window(c);
    if (c->mode == STATION_SOFT_START && !is_inverting(c) &&
        minus(c->voltage, c->running.setpoint) > c->least_change)
        return block(c);
    c->start.blocked = false;
    if (c->proof.unanswered || overloaded) return watch_output(c);
    if (c->voltage <= c->least_change || c->stage == STATION_DIODE_STAGE || is_inverting(c))
        return engage(c, c->running.limits.duty_min);
    if (!c->input.scale || c->proof.owed) return watch_output(c);
    duty = holding_duty(c);
    if (duty > c->running.limits.duty_max) return block(c);
    return engage(c, (uint16_t)greater((unsigned)duty, c->duty_min));
}

/* After a trip that the reading caused, it must answer a burst before any ramp runs on trust. */
RARE static uint16_t judge_test(station_control *c) {
    station_start *s = &c->start;

    if (s->moved) {
        c->proof.unanswered = false;
        s->length = 0;
        wait_for_rest(c);
    } else if (s->length >= greater(s->longest / 4u, LEAST_TEST)) {
        return trip(c, STATION_LOST_FEEDBACK);
    } else {
        s->length *= 2u;
        begin_burst(c);
    }
    return rest(c);
}

/* The area tells the direction, because a Boost's output dips before it rises. Each turn of the
 * search doubles the bursts, which then show half the error, and so halves its steps. */
RARE static uint16_t judge_burst(station_control *c) {
    station_start *s = &c->start;
    uint32_t size = (uint32_t)(s->area < 0 ? -s->area : s->area);
    bool moved = s->moved || size > s->elapsed * s->margin / 4u; /* a mean is less noisy */
    int8_t move = !moved ? 0 : s->area < 0 ? 1 : -1;
    unsigned step = c->pwm_steps / 8u / s->length + 1u;
    bool again = move == s->last_move, longer = !move || move == -s->last_move;

    if (s->may_yield && minus(filtered_level(s), s->lowest) > 8u * c->least_change)
        return yield_to_output(c); /* a burst ends long before it has done so much */
    if (move > 0) {
        if (s->duty == c->running.limits.duty_max) return block(c);
        /* A port that opens the switches at once, but loads the compare value a period later,
         * never shows the duty in a burst of one step. */
        longer |= again && s->length == 1 && s->area < s->last_area - s->last_area / 8;
        s->duty = (uint16_t)(s->duty + lesser(step, minus(c->running.limits.duty_max, s->duty)));
    } else if (move < 0) {
        if (s->duty == c->duty_min && again && s->length > 1) return engage(c, s->duty);
        longer |= s->duty == c->duty_min;
        s->duty = (uint16_t)greater(minus(s->duty, step), c->duty_min);
    }
    s->last_move = move;
    s->last_area = s->area;
    if (longer) s->length *= 2u;
    if (!move && s->length > s->longest) return engage(c, s->duty);
    s->length = (uint16_t)lesser(s->length, 2u * s->longest);
    if (move < 0 && s->length > s->longest) return engage(c, s->duty);
    if (move)
        wait_for_rest(c);
    else
        begin_burst(c);
    return rest(c);
}

/* A burst, and a pause in which the inductor gives up what it took. */
RARE static uint16_t burst_step(station_control *c, uint16_t current) {
    station_start *s = &c->start;
    unsigned moved = distance(c->voltage, s->lowest);

    if (s->elapsed >= s->length + (uint32_t)greater(2u * s->longest, LEAST_PAUSE))
        return c->proof.unanswered ? judge_test(c) : judge_burst(c);
    filter_level(s, c->voltage);
    /* A battery's dip is brief: the level's rounding, summed over the pause, would outweigh it. */
    if (moved > s->margin / 2u) s->area += (int32_t)c->voltage - s->lowest;
    s->moved |= moved > s->margin;
    /* No dead reading ends a test, so its current does, when the filter's ring is about to turn it. */
    s->drew |= flows(c, current / 8u);
    if (c->proof.unanswered && s->drew && !flows(c, current) && s->elapsed < s->length)
        s->elapsed = s->length;
    return s->elapsed++ < s->length && !s->moved ? switch_at(c, s->duty) : rest(c);
}

#endif
