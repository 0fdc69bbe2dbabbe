/* The library's state, shown only so that a port can allocate it. Include station.h instead. */
#ifndef STATION_STATE_H
#define STATION_STATE_H

#include <stdbool.h>
#include <stdint.h>

#ifndef STATION_FIXED_POINT
#define STATION_FIXED_POINT 0
#endif

#define STATION_FRAME_SIZE 176u /* the longest frame on the wire, with both delimiters */
#define STATION_SET_SIZE 40u    /* a gain set, as sent and as stored */

/* PWM steps, or PWM steps for one ADC count. */
#if STATION_FIXED_POINT
typedef int64_t station_real; /* 32 fraction bits */
typedef uint16_t station_pole; /* 16 fraction bits */
#else
typedef float station_real;
typedef float station_pole;
#endif

typedef struct {
    uint16_t duty_min, duty_max; /* PWM steps */
    uint16_t voltage, current;   /* ADC counts; a sample above either trips */
} station_limits;

/* The duty and the output at one index of the sequence, summed over its repeats. */
typedef struct {
    uint32_t duty, voltage;
} station_sample;

enum { STATION_OFF, STATION_TRIPPED, STATION_OPEN_LOOP, STATION_SOFT_START, STATION_CLOSED_LOOP };

typedef struct {
    station_real kp, ki, kd; /* kd includes the factor 1 - alpha */
    station_pole alpha;
} station_gains;

/* A gain set, ready for the interrupt. */
typedef struct {
    station_gains gains;
    uint32_t slew; /* of the setpoint: counts a step, 16 fraction bits */
    uint16_t setpoint;
    station_limits limits;
} station_tuning;

/* One of the sequence's two levels. */
typedef struct {
    int32_t reference; /* with the sequence added */
    int16_t duty;
    uint16_t taps;
} station_level;

/* The interrupt's state. The main loop touches it only while the interrupt is masked. Fields that
 * a step uses together are neighbours, and as wide as a register, to be loaded in pairs. */
typedef struct {
    uint8_t mode, trip, loan_end;
    bool moving; /* on the way to an operating point */
    bool lent, trial, has_home, saturated;
    uint16_t voltage; /* the latest sample, spikes left out */
    uint16_t reference;
    int32_t error;
    uint32_t steps;
    uint32_t mean_duty, mean_voltage; /* 15 fraction bits */

    /* A step stays on the short path while its samples and its duty lie within these. */
    unsigned voltage_low, voltage_span, current_below, duty_min, duty_span;
    uint32_t largest_fall;

    station_gains gains; /* all zero unless the loop is closed */
    station_real integral, derivative;
#if !STATION_FIXED_POINT
    float residue; /* what the integral has lost to rounding */
#endif

    struct {
        station_level levels[2];
        unsigned state;
        uint32_t phase;  /* counts down to 0 in each repeat; sync is high in the second half */
        uint32_t origin; /* a step with the first value, after the warm-up */
        unsigned length; /* 0 when not injecting */
        int16_t on_setpoint;
    } sequence;

    struct {
        station_sample *samples; /* the window's last comes first */
        uint32_t last_step; /* in the repeat being recorded */
        unsigned count;
        unsigned repeats; /* still to come */
    } window;

    struct {
        uint32_t level, rate; /* 16 fraction bits; the duty or, in closed loop, the reference */
        uint16_t target;
        uint16_t seen_duty, seen_voltage; /* where the output last followed the duty */
        uint8_t patience;
    } ramp;

    uint32_t jump_step;   /* the latest step whose sample was taken for a spike */
    uint32_t change_step; /* the latest whose sample differed from the one before */
    int32_t still_duty;   /* the integral when the reading was last known to be alive */

    /* After a trip that doubts the reading, no ramp passes `duty` until it reads `voltage`. */
    struct {
        uint16_t duty, voltage; /* voltage is 0 when no proof is owed */
        uint32_t waited;        /* as far as a soft start would have moved meanwhile */
    } proof;

    uint16_t follow_span; /* the most that the duty may climb alone */
    uint16_t collapse;    /* a sample below this is no regulated output */
    uint16_t band;        /* the guard's; 0 without one */
    uint16_t strain;      /* recent clamping */
    uint16_t strain_trips;
    uint32_t clamped_step;
    uint32_t start_slew;
    station_tuning running, home; /* home is what the end of a loan returns to, if has_home */
} station_control;

typedef struct {
    station_control control;

    /* The main loop's own. */
    const struct station_config *config;
    uint32_t heard_ms, generation;
    station_limits loan_limits;
    uint16_t borrower, last_host, last_sequence, recorded;
    uint8_t last_result, received, stored_state;
    bool heard;
    uint8_t trial_set[STATION_SET_SIZE];
    uint8_t frame[STATION_FRAME_SIZE]; /* a request, then its reply */
} station_t;

#endif
