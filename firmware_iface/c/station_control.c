/* The control interrupt, and the changes of mode that it shares with the main loop.
 *
 * A step is the same in every mode: check the samples against a window, run the controller, clamp.
 * An open loop is that controller with zero gains and the duty in its integrator, and "off" clamps
 * it to zero. All that is rare (a ramp, a trip, a clamp) is a branch off that short path. */
#include <string.h>

#include "station_internal.h"

#if defined(__GNUC__)
#define RARE __attribute__((noinline, cold))
#else
#define RARE
#endif

#define MEAN_SHIFT 7     /* the means' time constant is 2^7 steps */
#define START_PATIENCE 64 /* steps for an output that was just switched off to fall */
#define STILL_STEPS 32u   /* a reading that is the same for so long is watched */

/* A clamped step adds STRAIN, and every step takes 1 away. */
#define STRAIN 8u
#define STRAIN_ENDS_GUARD 256u   /* 37 clamps in a row, or more than one step in 8 for long */
#define LEAST_STRAIN_TRIPS 2048u /* 293 in a row */
#define MOST_STRAIN_TRIPS 65000u

#if STATION_FIXED_POINT
#define ONE ((station_real)1 << 32)
static inline int32_t whole(station_real value) { return (int32_t)(value >> 32); }
static inline station_real decayed(station_real value, station_pole pole) {
    return pole ? ((value + 0x8000) >> 16) * pole : 0;
}
static inline void integrate(station_control *c, station_real change) { c->integral += change; }
#else
#define ONE 1.0f
static inline int32_t whole(station_real value) { return (int32_t)value; }
static inline station_real decayed(station_real value, station_pole pole) { return value * pole; }
/* Kahan's sum: a small ki changes the integral by less than its last bit. */
static inline void integrate(station_control *c, station_real change) {
    station_real before = c->integral, owed = c->residue + change;
    c->integral = before + owed;
    c->residue = owed - (c->integral - before);
}
#endif

static inline uint16_t lesser(uint16_t a, uint16_t b) { return a < b ? a : b; }
static inline uint16_t greater(uint16_t a, uint16_t b) { return a > b ? a : b; }
static inline uint16_t minus(uint16_t a, uint16_t b) { return a > b ? (uint16_t)(a - b) : 0; }
static inline uint16_t distance(uint16_t a, uint16_t b) { return (uint16_t)(a > b ? a - b : b - a); }

/* The least change of the output that is not noise. A reading this small is no reading. */
static uint16_t least_change(const station_control *c) { return c->running.limits.voltage / 128u; }

/* How far the duty may climb before the output must show it. */
static uint16_t follow_span(const station_control *c) {
    return lesser(c->follow_span, (uint16_t)(c->duty_span / 4u));
}

static uint16_t within_duty_limits(const station_control *c, int32_t duty) {
    const station_limits *limits = &c->running.limits;
    if (duty < limits->duty_min) return limits->duty_min;
    return duty > limits->duty_max ? limits->duty_max : (uint16_t)duty;
}

/* The duty without the derivative's kicks or the injection. */
static uint16_t operating_duty(const station_control *c) {
    return within_duty_limits(c, whole(c->integral + c->gains.kp * (station_real)c->error));
}

/* The half step turns the controller's truncation into rounding. */
static void set_duty(station_control *c, uint16_t duty) {
    c->integral = (station_real)duty * ONE + ONE / 2;
}

static void set_reference(station_control *c, uint16_t reference) {
    c->reference = reference;
    c->sequence.levels[0].reference = (int32_t)reference - c->sequence.on_setpoint;
    c->sequence.levels[1].reference = (int32_t)reference + c->sequence.on_setpoint;
}

/* What a step checks ------------------------------------------------------------------------- */

static uint16_t collapse_level(const station_control *c, uint16_t voltage) {
    return minus((uint16_t)(voltage / 2u + voltage / 8u), (uint16_t)(4u * least_change(c)));
}

/* While the loop is on its way, the guard's band lies around the whole way. */
static void set_checks(station_control *c) {
    const station_limits *limits = &c->running.limits;
    uint16_t low, high = limits->voltage;

    c->current_below = c->moving ? 0 : limits->current + 1u;
    c->duty_min = limits->duty_min;
    c->duty_span = (uint16_t)(limits->duty_max - limits->duty_min);
    low = c->collapse;
    if (c->mode == STATION_CLOSED_LOOP && c->band) {
        uint16_t to = c->running.setpoint, from = c->moving ? c->voltage : to;
        low = greater(low, minus(lesser(from, to), c->band));
        if (minus(high, greater(from, to)) > c->band) high = (uint16_t)(greater(from, to) + c->band);
    }
    c->voltage_low = lesser(low, high);
    c->voltage_span = (uint16_t)(high - c->voltage_low);
}

/* Changes of mode ---------------------------------------------------------------------------- */

static void open_loop(station_control *c, uint8_t mode, uint16_t duty) {
    c->mode = mode;
    memset(&c->gains, 0, sizeof c->gains);
    c->derivative = 0;
    c->collapse = c->strain = 0;
    set_duty(c, duty);
}

static void follow_from(station_control *c, uint16_t duty) {
    c->ramp.seen_duty = duty;
    c->ramp.seen_voltage = c->voltage;
}

static void start_ramp(station_control *c, uint16_t from, uint16_t to, uint32_t rate) {
    c->moving = true;
    c->ramp.level = (uint32_t)from << 16;
    c->ramp.target = to;
    c->ramp.rate = rate;
    set_checks(c);
}

/* The reference starts at the output, so the error is zero and the duty does not jump. */
static void close_loop(station_control *c, uint16_t duty) {
    uint16_t setpoint = c->running.setpoint;

    /* From one loop to the next, a reading that is collapsing must not become the new normal. */
    c->collapse = c->mode == STATION_CLOSED_LOOP ? c->collapse : collapse_level(c, c->voltage);
    c->collapse = lesser(c->collapse, collapse_level(c, setpoint));
    c->mode = STATION_CLOSED_LOOP;
    c->gains = c->running.gains;
    set_reference(c, lesser(c->voltage, c->running.limits.voltage));
    c->error = 0;
    c->derivative = 0;
    c->strain = 0;
    set_duty(c, duty);
    follow_from(c, duty);
    start_ramp(c, c->reference, setpoint, c->running.slew);
}

void station_control_stop_injecting(station_control *c) {
    memset(&c->sequence, 0, sizeof c->sequence);
    set_reference(c, c->reference);
    c->window.count = c->window.repeats = 0;
}

void station_control_off(station_control *c) {
    station_control_stop_injecting(c);
    open_loop(c, STATION_OFF, 0);
    c->moving = c->trial = false;
    c->duty_min = c->duty_span = c->voltage_low = c->band = 0;
    c->voltage_span = c->current_below = UINT16_MAX;
}

void station_control_init(station_control *c, const station_config *config) {
    /* A slow filter rightly pins the duty for a good part of one cycle of its resonance. */
    uint32_t strain = config->soft_start_steps / 8u;

    c->strain_trips = strain < MOST_STRAIN_TRIPS ? (uint16_t)strain : MOST_STRAIN_TRIPS;
    c->strain_trips = greater(c->strain_trips, LEAST_STRAIN_TRIPS);
    c->window.samples = config->samples;
    c->largest_fall = config->largest_fall;
    c->follow_span = config->pwm_steps / 8u;
    c->start_slew = ((uint32_t)config->pwm_steps << 16) / config->soft_start_steps + 1;
    c->running.limits = config->limits;
    station_control_off(c);
}

void station_control_hold(station_control *c, const station_limits *limits, uint16_t duty,
                          uint32_t slew) {
    uint16_t from;

    station_control_stop_injecting(c);
    c->running.limits = *limits;
    from = operating_duty(c);
    c->trial = false;
    c->band = 0;
    if (c->mode != STATION_OPEN_LOOP) follow_from(c, from); /* small moves add up */
    open_loop(c, STATION_OPEN_LOOP, from);
    start_ramp(c, from, duty, slew);
}

/* From off, the duty ramps in open loop until the output reaches the setpoint, so the gains only
 * ever run near the point that they were made for. */
void station_control_run(station_control *c, const station_tuning *tuning, uint16_t band) {
    uint16_t duty;

    station_control_stop_injecting(c);
    c->running = *tuning;
    c->band = band;
    duty = operating_duty(c);
    if (c->mode == STATION_OPEN_LOOP || c->mode == STATION_CLOSED_LOOP) {
        close_loop(c, duty);
        return;
    }
    c->ramp.patience = START_PATIENCE;
    open_loop(c, STATION_SOFT_START, duty);
    follow_from(c, duty);
    start_ramp(c, duty, tuning->limits.duty_max, c->start_slew);
}

void station_control_guard(station_control *c, const station_limits *limits, uint16_t band) {
    c->running.limits = *limits;
    c->band = band;
    c->strain = 0;
    set_checks(c);
}

void station_control_go_home(station_control *c) {
    c->trial = false;
    if (c->mode == STATION_TRIPPED) return;
    if (c->has_home)
        station_control_run(c, &c->home, 0);
    else
        station_control_off(c);
}

void station_control_end_loan(station_control *c, uint8_t why) {
    bool untouched = c->mode >= STATION_SOFT_START && !c->trial && !c->band;

    if (!c->lent) return;
    c->lent = false;
    c->loan_end = why;
    if (!untouched) station_control_go_home(c);
}

void station_control_inject(station_control *c, uint8_t bits, int16_t duty, int16_t setpoint,
                            uint16_t sync_index) {
    /* Galois feedback masks of maximum length, for 5 to 15 bits. */
    static const uint16_t taps[] = {0x14,  0x30,  0x60,   0xB8,   0x110, 0x240,
                                    0x500, 0xE08, 0x1C80, 0x3802, 0x6000};
    uint16_t length = (uint16_t)((1u << bits) - 1u);

    station_control_stop_injecting(c);
    c->sequence.levels[1].taps = taps[bits - 5];
    c->sequence.levels[1].duty = duty;
    c->sequence.levels[0].duty = (int16_t)-duty;
    c->sequence.on_setpoint = setpoint;
    set_reference(c, c->reference);
    c->sequence.state = c->sequence.length = length;
    c->sequence.phase = (uint32_t)length + sync_index + length / 2u;
    c->sequence.origin = c->steps + length;
}

/* The window opens when its first index next comes round, but never during the warm-up. */
void station_control_record(station_control *c, uint16_t start, uint16_t count, uint16_t repeats) {
    uint32_t elapsed = c->steps - c->sequence.origin, first;

    if (elapsed <= INT32_MAX) c->sequence.origin += elapsed - elapsed % c->sequence.length;
    first = c->sequence.origin + start;
    if (first - c->steps > INT32_MAX) first += c->sequence.length;
    c->window.last_step = first + count - 1u;
    c->window.count = count;
    c->window.repeats = repeats;
    c->saturated = false;
}

/* Off the short path ------------------------------------------------------------------------- */

static uint16_t mean(uint32_t sum) { return (uint16_t)(sum >> (8 + MEAN_SHIFT)); }

/* The means still show what the duty gave before the fault. A reading that has shrunk by more than
 * setpoint / limit would make the stored loop drive the true output beyond the limit. */
static void demand_proof(station_control *c) {
    c->proof.waited = 0;
    if (c->proof.voltage || !c->has_home) return;
    c->proof.duty = mean(c->mean_duty);
    c->proof.voltage =
        (uint16_t)((uint32_t)mean(c->mean_voltage) * c->home.setpoint / c->home.limits.voltage);
}

static void trip(station_control *c, uint8_t reason) {
    station_control_off(c);
    c->mode = STATION_TRIPPED;
    c->trip = reason;
    if (reason >= STATION_LOST_FEEDBACK) {
        demand_proof(c);
        /* A short collapses the output first. If the current follows, that is the better name. */
        c->current_below = c->running.limits.current + 1u;
    }
    station_control_end_loan(c, STATION_END_TRIP);
}

/* An oscillating controller's state is worth nothing: go on from the mean duty. */
static void end_by_guard(station_control *c, uint8_t why) {
    set_duty(c, mean(c->mean_duty));
    c->error = 0;
    station_control_end_loan(c, why);
}

static inline bool in_window(const station_control *c, unsigned voltage) {
    return voltage - c->voltage_low <= c->voltage_span;
}

static void leave_window(station_control *c) {
    if (c->voltage > c->running.limits.voltage)
        trip(c, STATION_OVER_VOLTAGE);
    else if (c->voltage < c->collapse)
        trip(c, STATION_LOST_FEEDBACK);
    else
        end_by_guard(c, STATION_END_BAND);
}

static inline bool is_jump(const station_control *c, unsigned from, unsigned to) {
    return c->largest_fall + to - from > 2u * c->largest_fall;
}

/* One wild sample, up or down, is a spike. Two in a row are a new level. */
static void judge_jump(station_control *c, uint16_t before) {
    if (c->steps - c->jump_step != 1u) {
        c->jump_step = c->steps;
        c->voltage = before;
    } else if (c->voltage < before) {
        trip(c, STATION_FEEDBACK_JUMP);
    }
}

/* The reading has not changed by one count, while the integrator has climbed a good way. */
static bool is_frozen(station_control *c) {
    int32_t duty = whole(c->integral);

    if (c->steps - c->change_step <= STILL_STEPS || c->moving) c->still_duty = duty;
    return c->mode == STATION_CLOSED_LOOP && duty - c->still_duty > follow_span(c) / 3;
}

/* True while the ramp must wait for the reading to prove itself. */
static bool awaits_proof(station_control *c) {
    if (c->voltage >= c->proof.voltage) c->proof.voltage = 0;
    if (!c->proof.voltage || operating_duty(c) <= c->proof.duty) return false;
    c->proof.waited += c->start_slew;
    if (c->proof.waited >> 16 > c->follow_span) trip(c, STATION_FEEDBACK_LOW);
    return true;
}

/* Goes by the integral: on a slow converter, kp rightly moves the duty far for a small error. */
static bool output_follows(station_control *c) {
    uint16_t duty = within_duty_limits(c, whole(c->integral));

    if (c->voltage <= least_change(c))
        c->ramp.seen_duty = c->running.limits.duty_min;
    else if (distance(c->voltage, c->ramp.seen_voltage) > least_change(c) || duty < c->ramp.seen_duty)
        follow_from(c, duty);
    return minus(duty, c->ramp.seen_duty) <= follow_span(c);
}

/* True once the ramp is at its target. */
static bool advance_ramp(station_control *c) {
    uint32_t level = c->ramp.level, target = (uint32_t)c->ramp.target << 16, rate = c->ramp.rate;

    if (level < target)
        level = target - level > rate ? level + rate : target;
    else
        level = level - target > rate ? level - rate : target;
    c->ramp.level = level;
    return level == target;
}

static void arrive(station_control *c, uint16_t collapse) {
    c->moving = false;
    c->collapse = collapse;
    set_checks(c);
}

static void move(station_control *c) {
    bool at_target = advance_ramp(c);
    uint16_t level = (uint16_t)(c->ramp.level >> 16), setpoint = c->running.setpoint;

    if (c->mode == STATION_CLOSED_LOOP)
        set_reference(c, level);
    else
        set_duty(c, level);

    if (!output_follows(c)) {
        trip(c, STATION_LOST_FEEDBACK);
    } else if (c->mode == STATION_SOFT_START) {
        bool reached = c->running.gains.ki < 0 ? c->voltage <= setpoint : c->voltage >= setpoint;
        if (c->ramp.patience)
            c->ramp.patience--;
        else if (reached || at_target)
            close_loop(c, level);
    } else if (at_target && c->mode == STATION_OPEN_LOOP) {
        arrive(c, level - c->duty_min > follow_span(c) ? (uint16_t)(least_change(c) + 1u) : 0);
    } else if (at_target) {
        uint16_t near = c->band ? c->band / 2u : (uint16_t)(4u * least_change(c));
        if (distance(c->voltage, setpoint) <= near) arrive(c, collapse_level(c, setpoint));
    }
}

RARE static void supervise(station_control *c, uint16_t before, uint16_t current) {
    bool watching = c->mode >= STATION_OPEN_LOOP || c->trip >= STATION_LOST_FEEDBACK;

    if (watching && current > c->running.limits.current) trip(c, STATION_OVER_CURRENT);
    if (!in_window(c, c->voltage)) leave_window(c);
    if (c->mode >= STATION_OPEN_LOOP && is_jump(c, before, c->voltage)) judge_jump(c, before);
    if (is_frozen(c)) trip(c, STATION_LOST_FEEDBACK);
    if (c->moving && !awaits_proof(c)) move(c);
}

static void add_strain(station_control *c) {
    uint32_t rested = c->steps - c->clamped_step;

    c->strain = (uint16_t)((rested < c->strain ? c->strain - rested : 0) + STRAIN);
    c->clamped_step = c->steps;
}

RARE static uint16_t clamp(station_control *c, int32_t wanted) {
    bool above = wanted > c->running.limits.duty_min;
    station_real increment = c->gains.ki * (station_real)c->error;

    c->saturated = true;
    if ((increment > 0) == above) integrate(c, -increment); /* anti-windup */

    if (c->mode == STATION_CLOSED_LOOP && (c->band || above)) add_strain(c);
    if (c->band && c->strain > STRAIN_ENDS_GUARD) {
        end_by_guard(c, STATION_END_SATURATION);
        wanted = whole(c->integral);
    } else if (c->strain > c->strain_trips) {
        trip(c, STATION_LOST_FEEDBACK);
    }
    return c->mode < STATION_OPEN_LOOP ? 0 : within_duty_limits(c, wanted);
}

/* The short path ----------------------------------------------------------------------------- */

/* True if the reading has changed too fast, or not at all for a while. */
static inline bool is_odd(station_control *c, unsigned before, unsigned voltage) {
    if (voltage == before) return c->steps - c->change_step >= STILL_STEPS;
    c->change_step = c->steps;
    return is_jump(c, before, voltage);
}

static inline const station_level *next_level(station_control *c) {
    const station_level *level = &c->sequence.levels[c->sequence.state & 1u];

    c->sequence.state = c->sequence.state >> 1 ^ level->taps;
    if (c->sequence.phase == 0) c->sequence.phase = c->sequence.length;
    c->sequence.phase--;
    return level;
}

/* `derivative` holds the part of the next derivative term that is known already. */
static inline int32_t control(station_control *c, int32_t error) {
    station_real kick = c->gains.kd * (station_real)error, derivative = c->derivative + kick;

    c->error = error;
    c->derivative = decayed(derivative, c->gains.alpha) - kick;
    integrate(c, c->gains.ki * (station_real)error);
    return whole(c->integral + derivative + c->gains.kp * (station_real)error);
}

static inline void record(station_control *c, uint32_t duty, uint32_t voltage) {
    uint32_t to_go = c->window.last_step - c->steps;
    station_sample *sample;

    if (to_go >= c->window.count) return;
    sample = c->window.samples + to_go;
    sample->duty += duty;
    sample->voltage += voltage;
    if (to_go == 0 && --c->window.repeats) c->window.last_step += c->sequence.length;
}

static inline uint32_t updated_mean(uint32_t mean, uint32_t value) {
    return mean - (mean >> MEAN_SHIFT) + (value << 8);
}

uint16_t station_step(station_t *station, uint16_t voltage, uint16_t current) {
    station_control *c = &station->control;
    const station_level *level;
    uint16_t before = c->voltage;
    int32_t duty;

    c->voltage = voltage;
    if (is_odd(c, before, voltage) || !in_window(c, voltage) || current >= c->current_below)
        supervise(c, before, current);

    level = next_level(c);
    duty = control(c, level->reference - voltage);
    duty += level->duty;
    if ((uint32_t)duty - c->duty_min > c->duty_span) duty = clamp(c, duty);

    record(c, (uint32_t)duty, voltage);
    c->mean_duty = updated_mean(c->mean_duty, (uint32_t)duty);
    c->mean_voltage = updated_mean(c->mean_voltage, voltage);
    c->steps++;
    return (uint16_t)duty;
}
