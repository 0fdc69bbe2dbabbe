/* Part of station_control.c: what ends a step in a trip, or ends a trial. */
#ifndef STATION_TRIPS_H
#define STATION_TRIPS_H

#include "station_modes.h"

/* A trip this soon after an abrupt fall is laid to that fall. It covers the 293 clamped steps that
 * a loop takes to give up, and its way there. */
#define DOUBT_STEPS 2048u
/* The current of a short passes its limit this soon, even in a large inductor. Later ones are the
 * inrush of a supply that has come back. */
#define SHORT_STEPS 256u

STATION_INLINE void doubt_reading(station_control *c) { c->jump.abrupt_step = c->steps; }

/* The means still show what the duty gave before the fault. A reading that has shrunk by more than
 * setpoint / limit would make the stored loop drive the true output beyond the limit. */
STATION_INLINE void note_operating_point(station_control *c) {
    c->proof.duty = mean(c->mean_duty);
    c->proof.input = c->input.counts;
    c->proof.voltage =
        (uint16_t)((uint32_t)mean(c->mean_voltage) * c->home.setpoint / c->home.limits.voltage);
}

/* A supply that sags and a divider that shrinks read alike, but only a divider changes at once. So
 * a proof is owed after an abrupt fall, and not after a gradual one. */
RARE static uint16_t trip(station_control *c, uint8_t reason) {
    if (c->has_home && !c->proof.owed && !station_is_waiting(c)) note_operating_point(c);
    if (reason >= STATION_LOST_FEEDBACK) {
        c->proof.unanswered = c->has_home;
        if (c->steps - c->jump.abrupt_step < DOUBT_STEPS) c->proof.owed = true;
    }
    c->trip = reason;
    c->trip_step = c->steps;
    c->tripped_on_loan = c->lent;
    stop(c, STATION_TRIPPED);
    end_loan(c, STATION_END_TRIP);
    return rest(c);
}

/* A short collapses the output first. If the current follows, that is the better name, and the
 * reading was true. A fault input proves less: it may be a second over-voltage comparator. */
STATION_INLINE void rename_short(station_control *c, uint16_t current) {
    if (c->trip < STATION_LOST_FEEDBACK || c->steps - c->trip_step > SHORT_STEPS) return;
    c->trip = STATION_OVER_CURRENT;
    if (current != STATION_FAULT) c->proof.owed = false;
}

/* An oscillating controller's state is worth nothing: go on from the mean duty. */
RARE static uint16_t end_by_guard(station_control *c, uint8_t why) {
    uint16_t duty = within_duty_limits(c, mean(c->mean_duty));

    end_loan(c, why);
    if (!c->has_home) {
        stop(c, STATION_OFF);
        return rest(c);
    }
    signal_stop(&c->signal);
    pid_open(&c->pid, duty);
    set_guard(c, 0);
    set_open_window(c, c->collapse);
    c->job = STATION_JOB_GO_HOME;
    c->trial = false;
    return switch_at(c, duty);
}

#endif
