/* A voltage-mode converter's firmware, as its own author might write it: a 3p3z in direct form, a
 * soft start of the reference, and three latching trips. The float build works in volts and duty,
 * and the integer build in ADC codes and PWM steps. With a comparator, the same loop is that of peak
 * current mode. It may also command a phase, a period or a frequency. An integer frequency has
 * pwm_steps counts at the nominal one. */
#include <math.h>

#include "own_board.h"

#define LOW_STEPS 20 /* below half the reference, after which the output counts as lost */
#define MOST_CODES 65535 /* of any ADC */

enum { CURRENT, VOUT, LOOPS };

#if STATION_FIXED_POINT
#define FRACTION_BITS 20
#define HISTORY_BITS 12 /* of a PWM step, kept so that a small error still integrates */
typedef int64_t history;
#else
typedef float history;
#endif

typedef struct {
    const own_design *design;
    station_loop_config descriptions[LOOPS];
    station_loop loops[LOOPS];
    station_compensator built_in, running;
    station_value errors[3];
    history outputs[3];
    float reference; /* ADC codes */
    int low_steps;
    bool started, tripped;
} program;

static const char *const UNITS[] = {"duty", "deg", "s", "Hz", "kHz"};

static bool is_frequency(const own_design *d) { return d->unit >= OWN_HERTZ; }

static void install(void *context, const station_compensator *coefficients) {
    program *p = context;
    p->running = coefficients ? *coefficients : p->built_in;
}

#if STATION_FIXED_POINT

static station_value from_volts(const own_design *d, float volts) {
    return (station_value)lroundf(volts / d->volts_per_code);
}
static station_value from_duty(const own_design *d, float duty) {
    return (station_value)lroundf(duty / d->full_command * (float)d->pwm_steps);
}
static int to_steps(const own_design *d, station_value duty) {
    return is_frequency(d) ? (int)(((int64_t)d->pwm_steps * d->pwm_steps + duty / 2) / duty) : duty;
}
static station_value coefficient(float value) {
    return (station_value)lround(ldexp((double)value, FRACTION_BITS));
}
static history widened(station_value duty) { return (history)duty << HISTORY_BITS; }
static station_value narrowed(history duty) {
    return (station_value)((duty + (1 << (HISTORY_BITS - 1))) >> HISTORY_BITS);
}
static history sum(history of_errors, history of_outputs) {
    history total = of_errors * (1 << HISTORY_BITS) + of_outputs;
    return (total + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS;
}

#else

static station_value from_volts(const own_design *d, float volts) { return (void)d, volts; }
static station_value from_duty(const own_design *d, float duty) { return (void)d, duty; }
static int to_steps(const own_design *d, float duty) {
    float share = is_frequency(d) ? d->full_command / duty : duty / d->full_command;
    return (int)(share * (float)d->pwm_steps + 0.5f);
}
static station_value coefficient(float value) { return value; }
static history widened(station_value duty) { return duty; }
static station_value narrowed(history duty) { return duty; }
static history sum(history of_errors, history of_outputs) { return of_errors + of_outputs; }

#endif

static history clamp(history value, history low, history high) {
    return value < low ? low : value > high ? high : value;
}

static station_value compensate(program *p, station_value error) {
    const station_compensator *c = &p->running;
    const station_range *duty = &p->descriptions[VOUT].command;
    station_value *e = p->errors;
    history *u = p->outputs;
    history output = sum((history)c->b0 * error + (history)c->b1 * e[0] + (history)c->b2 * e[1] +
                             (history)c->b3 * e[2],
                         c->a1 * u[0] + c->a2 * u[1] + c->a3 * u[2]);

    e[2] = e[1], e[1] = e[0], e[0] = error;
    u[2] = u[1], u[1] = u[0], u[0] = clamp(output, widened(duty->min), widened(duty->max));
    return narrowed(u[0]);
}

static void restart(void *memory) {
    program *p = memory;
    const station_range *range = &p->descriptions[VOUT].command;
    station_value gentlest = is_frequency(p->design) ? range->max : range->min;

    p->started = false;
    for (int k = 0; k < 3; k++)
        p->errors[k] = 0, p->outputs[k] = widened(gentlest);
}

static void start(void *memory, const own_design *d, station_probe_config *config) {
    program *p = memory;
    station_loop_config *loop = &p->descriptions[VOUT], *sensor = &p->descriptions[CURRENT];
    float gain = 1;

    p->design = d;
    loop->name = "vout";
    loop->rate = d->rate;
    loop->command.unit = d->peak_current ? "FS" : UNITS[d->unit];
    loop->command.min = from_duty(d, d->duty_min);
    loop->command.max = from_duty(d, d->duty_max);
    loop->measurement.min = from_volts(d, d->setpoint / 2);
    loop->measurement.max = from_volts(d, d->trip_volts);
    loop->install = d->installs ? install : NULL;
#if STATION_FIXED_POINT
    loop->command.scale = d->full_command / (float)d->pwm_steps;
    loop->measurement.scale = d->volts_per_code;
    loop->fraction_bits = FRACTION_BITS;
    gain = d->volts_per_code * (float)d->pwm_steps / d->full_command;
#endif
    p->built_in.b0 = coefficient(gain * d->b[0]), p->built_in.b1 = coefficient(gain * d->b[1]);
    p->built_in.b2 = coefficient(gain * d->b[2]), p->built_in.b3 = coefficient(gain * d->b[3]);
    p->built_in.a2 = coefficient(d->a[1]), p->built_in.a3 = coefficient(d->a[2]);
    p->built_in.a1 = coefficient(1) - p->built_in.a2 - p->built_in.a3;
    install(p, NULL);
    restart(p);

    sensor->name = "current";
    sensor->rate = d->rate;
    sensor->command = loop->command;
    sensor->measurement = (station_range){.min = -1, .max = MOST_CODES};
    sensor->measurement.scale = d->amps_per_code;
    sensor->measurement.unit = "A";

    config->identity = "simulated own firmware";
    config->loop_count = d->reports_current ? 2 : 1;
    config->loop_configs = p->descriptions + LOOPS - config->loop_count;
    config->loops = p->loops + LOOPS - config->loop_count;
}

static bool is_starting(const void *memory) {
    const program *p = memory;
    return !p->tripped && p->reference < p->design->setpoint / p->design->volts_per_code;
}

static void supervise(program *p, const own_pins *pins) {
    const own_design *d = p->design;
    float setpoint = d->setpoint / d->volts_per_code, voltage = (float)pins->voltage;

    if (!p->started) p->reference = voltage;
    p->started = true;
    p->reference = fminf(p->reference + setpoint / (d->soft_start_seconds * d->rate), setpoint);
    p->low_steps = voltage < p->reference / 2 - setpoint / 8 ? p->low_steps + 1 : 0;
    p->tripped |= voltage * d->volts_per_code > d->trip_volts || p->low_steps > LOW_STEPS ||
                  (float)pins->current * d->amps_per_code > d->trip_amps;
}

static void step(void *memory, own_pins *pins) {
    program *p = memory;
    const own_design *d = p->design;
    const station_range *range = &p->descriptions[VOUT].command;
    station_value output = from_volts(d, (float)pins->voltage * d->volts_per_code), duty = 0;

    supervise(p, pins);
    if (!p->tripped) {
        duty = compensate(p, from_volts(d, p->reference * d->volts_per_code) - output);
        duty = station_inject(&p->loops[VOUT], duty);
        duty = (station_value)clamp(duty, range->min, range->max);
    }
    station_record(&p->loops[VOUT], duty, output);
    if (d->reports_current)
        station_record(&p->loops[CURRENT], duty, (station_value)pins->inductor_current);
    pins->compare = p->tripped ? 0 : to_steps(d, duty);
    pins->switching = !p->tripped;
}

const own_program own_voltage_mode = {sizeof(program), start, step, restart, is_starting};
