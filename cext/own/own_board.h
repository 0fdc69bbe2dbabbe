/* The simulated board, as a program that is not the station's sees it. Such a program has its own
 * compensator, start and trips, and knows of the station only station_probe.h. */
#ifndef OWN_BOARD_H
#define OWN_BOARD_H

#include "station_probe.h"

typedef struct {
    int voltage, current, inductor_current; /* in: ADC codes; `current` is the last peak */
    int compare;                            /* out: PWM steps */
    bool switching;                         /* out */
} own_pins;

/* The unit in which a program commands. A duty is a share of the PWM's steps, as degrees are of
 * 180. With the last three, the compare value is the switching period. */
enum { OWN_DUTY, OWN_DEGREES, OWN_SECONDS, OWN_HERTZ, OWN_KILOHERTZ };

/* What its author knew of the product. */
typedef struct {
    float rate, volts_per_code, amps_per_code;
    int pwm_steps;
    int unit;                 /* OWN_DUTY or the like */
    float full_command;       /* in that unit, at a compare value of pwm_steps */
    float duty_min, duty_max; /* of the command, in that unit */
    float setpoint, trip_volts, trip_amps, soft_start_seconds;
    float b[4], a[3]; /* the first compensator, in that unit per volt; every term is added */
    bool installs;    /* it gives the probe that callback */
    bool peak_current; /* the duties are shares of a comparator's full scale */
    bool reports_current; /* it records the inductor's current too, as a loop that commands nothing */

    /* Of a cascade, in which `b` and `a` are the voltage loop's, in amps per volt. */
    float inner_kp, inner_ki, amps_min, amps_max;
} own_design;

typedef struct {
    size_t size; /* of its memory, which is zero at a reset */
    /* Fills in the loops of `config`, which has the rest of the board already. */
    void (*start)(void *memory, const own_design *design, station_probe_config *config);
    void (*step)(void *memory, own_pins *pins);
    /* After a time without steps, in which the switches were open. */
    void (*restart)(void *memory);
    /* In a soft start, so that simulated time can hurry. */
    bool (*is_starting)(const void *memory);
} own_program;

extern const own_program own_voltage_mode, own_cascade;

#endif
