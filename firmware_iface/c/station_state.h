/* The library's state, shown only so that a port can allocate it. Include station.h instead. */
#ifndef STATION_STATE_H
#define STATION_STATE_H

#include "station_common.h"

#define STATION_SET_SIZE 40u    /* a gain set that holds a PID */
#define STATION_LONG_SET_SIZE 49u /* any gain set; a PID's ends in zeros */

/* PWM steps, or PWM steps for one ADC count. */
#if STATION_FIXED_POINT
typedef int64_t station_real; /* 32 fraction bits */
typedef int32_t station_pole; /* 16 fraction bits */
#else
typedef float station_real;
typedef float station_pole;
#endif

typedef struct {
    uint16_t duty_min, duty_max; /* PWM steps */
    uint16_t voltage, current;   /* ADC counts; a sample above either trips */
} station_limits;

/* The compensator: station_pid.h ------------------------------------------------------------- */

typedef struct {
    station_real kp, ki, kd; /* kd includes the factor 1 - alpha */
    station_real kd2;        /* with alpha2, what a 3p3z has beyond a PID */
    station_pole alpha, alpha2;
} station_gains;

typedef struct {
    station_gains gains; /* all zero unless the loop is closed */
    station_real integral;
    station_real derivative, later; /* what is known of the next derivative term, and the one after */
#if !STATION_FIXED_POINT
    float residue; /* what the integral has lost to rounding */
#endif
    int32_t error;
} station_pid;

/* The test signal and its recording: station_signal.h ---------------------------------------- */

/* One of the sequence's two levels. */
typedef struct {
    int16_t duty, setpoint;
    unsigned taps;
} station_level;

typedef struct {
    station_level levels[2];
    unsigned state;
    uint32_t phase; /* counts down to 0 in each repeat; sync is high in the second half */
    station_window window;
} station_signal;

/* Modes, starts and supervision -------------------------------------------------------------- */

/* A gain set, ready for the interrupt. */
typedef struct {
    station_gains gains;
    uint32_t slew; /* of the setpoint: counts a step, 16 fraction bits */
    uint16_t setpoint;
    station_limits limits;
    bool current_mode; /* the command is a peak current, not a duty */
} station_tuning;

/* The search for the duty that holds a charged output: station_start.h. */
typedef struct {
    uint32_t elapsed;      /* steps, in this window or since this burst began */
    uint32_t level, noise; /* the output and its mean deviation, 4 fraction bits */
    int32_t area, last_area;
    uint16_t window, longest; /* steps */
    uint16_t lowest, highest, margin;
    uint16_t duty, length; /* of the bursts; a length of 0 before the first */
    uint16_t floor;        /* an open loop was started here, above the duty that the host asked */
    int8_t last_move;
    bool moved, drew, blocked, may_yield; /* this burst has moved the output; has drawn a current */
} station_start;

/* The interrupt's state. The main loop touches it only while the interrupt is masked. Fields that
 * a step uses together are neighbours, and as wide as a register, to be loaded in pairs. */
typedef struct {
    uint8_t mode, job, trip, loan_end;
    bool switching, lent, trial, saturated;
    bool has_home, disabled;
    bool has_shown_current; /* so a reading of none is not just a missing sensor */
    uint16_t voltage; /* the latest sample, spikes left out */
    int32_t reference;
    uint32_t steps;
    uint32_t change_step;             /* the latest whose sample differed from the one before */
    uint32_t mean_duty, mean_voltage; /* 15 fraction bits */

    /* A step stays on the short path while its samples and its duty lie within these. */
    uint32_t voltage_low, voltage_span, calm_change;
    unsigned duty_min, duty_span;

    station_pid pid;
    station_signal signal;

    struct {
        uint32_t level, target, rate; /* 16 fraction bits; the duty, or a closed loop's reference */
        uint16_t seen_duty, seen_voltage; /* where the output last followed the duty */
        uint8_t patience, turn;
        bool paused;
    } ramp;

    struct {
        uint32_t step, held_step; /* the latest jump, and the latest that was taken for a spike */
        uint32_t abrupt_step;     /* the latest fall that began as a failing divider's does */
        int32_t fall;             /* in the latest jump */
        int32_t largest_fall;
    } jump;

    /* While a proof is owed, no ramp passes `duty` until the output reads `voltage`. */
    struct {
        uint32_t patience; /* rounds that a ramp may still wait there */
        uint16_t duty, voltage, input;
        uint16_t highest; /* reading during that wait */
        bool owed;
        bool unanswered; /* the reading must answer a test burst before any ramp */
    } proof;

    struct {
        uint16_t counts, last; /* 1 where none is sampled */
        uint16_t start, stop, scale;
        uint8_t votes; /* samples in a row on the other side of the threshold */
        bool low, stopped;
    } input;

    uint32_t strain_ends, strain_limit; /* the step by which recent clamping will have worn off */
    uint32_t start_slew, proof_rounds, trip_step;
    int32_t still_duty;    /* the integral when the reading was last known to be alive */
    uint16_t least_change; /* of the output that is not noise. A reading this small is none */
    uint16_t follow_span;  /* the most that the duty may climb before the output must show it */
    uint16_t collapse;     /* a sample below this is no regulated output */
    uint16_t band;         /* the guard's; 0 without one */
    uint16_t strain_trips, pwm_steps;
    uint8_t stage;
    bool may_skip, tripped_on_loan;

    station_start start;
    station_tuning running, home; /* home is what the end of a loan returns to, if has_home */
} station_control;

typedef struct {
    station_control control;

    /* The main loop's own. */
    const struct station_config *config;
    uint32_t generation;
    struct {
        uint32_t since_ms, delay_ms; /* since the trip was noticed, or the loop last settled */
        uint16_t lowest;             /* reading since the trip */
        uint8_t count, faults;       /* restarts in a row, and those after what may be a fault */
        bool timing;
    } restart;
    station_limits loan_limits;
    uint16_t tuned_setpoint; /* the stored set's own; home has the application's */
    uint16_t recorded;       /* samples in the window that is being read */
    uint8_t stored_state;
    uint8_t trial_set[STATION_LONG_SET_SIZE];
    station_link link;
} station_t;

#endif
