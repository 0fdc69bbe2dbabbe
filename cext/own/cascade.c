/* Average current mode, as its own author might write it: a current loop in every step, inside a
 * voltage loop in every second. Both are 2p2z compensators in floats. The integer build gives the
 * probe ADC codes and PWM steps. */
#include <math.h>

#include "own_board.h"

#define FRACTION_BITS 20
#define OUTER_DIVIDER 2

enum { INNER, OUTER, LOOPS };

typedef struct {
    float b0, b1, b2, a1, a2;
} biquad;

typedef struct {
    biquad built_in, running; /* in amps, volts and duty */
    float e1, e2, u1, u2;
    float low, high;
    float command_unit, measurement_unit; /* of a value of 1, as the probe sees it */
} stage;

typedef struct {
    const own_design *design;
    station_loop_config descriptions[LOOPS];
    station_loop loops[LOOPS];
    stage stages[LOOPS];
    float reference, amps;
    unsigned steps;
    bool started, tripped;
} program;

#if STATION_FIXED_POINT
#define COEFFICIENT_UNIT (1.0f / (1 << FRACTION_BITS))
static station_value as_value(float quantity, float unit) {
    return (station_value)lroundf(quantity / unit);
}
#else
#define COEFFICIENT_UNIT 1.0f
static station_value as_value(float quantity, float unit) { return quantity / unit; }
#endif

static void install(stage *s, const station_compensator *c) {
    float gain = COEFFICIENT_UNIT * s->command_unit / s->measurement_unit;

    s->running = s->built_in;
    if (!c) return;
    s->running.b0 = gain * (float)c->b0;
    s->running.b1 = gain * (float)c->b1;
    s->running.b2 = gain * (float)c->b2;
    s->running.a1 = COEFFICIENT_UNIT * (float)c->a1;
    s->running.a2 = COEFFICIENT_UNIT * (float)c->a2;
}

static void install_inner(void *p, const station_compensator *c) {
    install(&((program *)p)->stages[INNER], c);
}

static void install_outer(void *p, const station_compensator *c) {
    install(&((program *)p)->stages[OUTER], c);
}

/* One step of one loop, with the probe's two calls. */
static float regulate(program *p, int which, float reference, float measured) {
    stage *s = &p->stages[which];
    const biquad *c = &s->running;
    float e = reference - measured, u = 0;

    if (!p->tripped) {
        u = c->b0 * e + c->b1 * s->e1 + c->b2 * s->e2 + c->a1 * s->u1 + c->a2 * s->u2;
        u = fminf(fmaxf(u, s->low), s->high);
        s->e2 = s->e1, s->e1 = e, s->u2 = s->u1, s->u1 = u;
        u = s->command_unit * (float)station_inject(&p->loops[which], as_value(u, s->command_unit));
        u = fminf(fmaxf(u, s->low), s->high);
    }
    station_record(&p->loops[which], as_value(u, s->command_unit),
                   as_value(measured, s->measurement_unit));
    return u;
}

static void restart(void *memory) {
    program *p = memory;

    p->started = false;
    for (stage *s = p->stages; s < p->stages + LOOPS; s++) s->e1 = s->e2 = 0, s->u1 = s->u2 = s->low;
}

static void describe(station_range *range, const char *name, float unit, float low, float high) {
    range->unit = name;
    range->scale = unit;
    range->min = as_value(low, unit);
    range->max = as_value(high, unit);
}

static void start(void *memory, const own_design *d, station_probe_config *config) {
    program *p = memory;
    station_loop_config *inner = &p->descriptions[INNER], *outer = &p->descriptions[OUTER];
    float duty = STATION_FIXED_POINT ? 1.0f / (float)d->pwm_steps : 1;
    float amps = STATION_FIXED_POINT ? d->amps_per_code : 1;
    float volts = STATION_FIXED_POINT ? d->volts_per_code : 1;

    p->design = d;
    p->stages[INNER] = (stage){.built_in = {d->inner_kp + d->inner_ki, -d->inner_kp, 0, 1, 0},
                               .low = d->duty_min,
                               .high = d->duty_max,
                               .command_unit = duty,
                               .measurement_unit = amps};
    p->stages[OUTER] = (stage){.built_in = {d->b[0], d->b[1], d->b[2], d->a[0], d->a[1]},
                               .low = d->amps_min,
                               .high = d->amps_max,
                               .command_unit = amps,
                               .measurement_unit = volts};
    inner->name = "current", inner->rate = d->rate;
    describe(&inner->command, "duty", duty, d->duty_min, d->duty_max);
    describe(&inner->measurement, "A", amps, 0, d->amps_max * 1.1f);
    outer->name = "vout", outer->rate = d->rate / OUTER_DIVIDER;
    describe(&outer->command, "A", amps, d->amps_min, d->amps_max);
    describe(&outer->measurement, "V", volts, d->setpoint / 2, d->trip_volts);
    if (d->installs) inner->install = install_inner, outer->install = install_outer;
    for (int k = 0; k < LOOPS; k++) {
        p->descriptions[k].structure = STATION_2P2Z;
        p->descriptions[k].fraction_bits = STATION_FIXED_POINT ? FRACTION_BITS : 0;
        install(&p->stages[k], NULL);
    }
    restart(p);

    config->identity = "simulated cascade";
    config->loop_configs = p->descriptions;
    config->loops = p->loops;
    config->loop_count = LOOPS;
}

static bool is_starting(const void *memory) {
    const program *p = memory;
    return !p->tripped && p->reference < p->design->setpoint;
}

static void step(void *memory, own_pins *pins) {
    program *p = memory;
    const own_design *d = p->design;
    float volts = (float)pins->voltage * d->volts_per_code;
    float amps = (float)pins->inductor_current * d->amps_per_code;

    if (!p->started) p->reference = volts;
    p->started = true;
    p->reference = fminf(p->reference + d->setpoint / (d->soft_start_seconds * d->rate), d->setpoint);
    p->tripped |= volts > d->trip_volts || volts < p->reference / 2 - d->setpoint / 8 ||
                  (float)pins->current * d->amps_per_code > d->trip_amps;
    if (p->steps++ % OUTER_DIVIDER == 0) p->amps = regulate(p, OUTER, p->reference, volts);
    pins->compare = (int)lroundf(regulate(p, INNER, p->amps, amps) * (float)d->pwm_steps);
    pins->switching = !p->tripped;
}

const own_program own_cascade = {sizeof(program), start, step, restart, is_starting};
