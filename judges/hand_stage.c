/* Switched state equations, written by hand and integrated by Runge-Kutta from event to event.
 * Time is in switching periods. hand_stage.py has the same structures, member for member. */
#include <math.h>
#include <string.h>

enum { FLUX, SECOND, COUPLING, CAPACITOR, BANK, CHOKE, FILTER, BEAD, LAST, SAMPLE, AREA, STATES };
enum { BUCK, BOOST, INVERTING, SEPIC, FORWARD };
enum { ON, OFF, IDLE, BODY }; /* BODY: the switch's own diode carries a reverse current */
enum { RECTIFIER, RESET, COMPARATOR, EVENTS };

#define ADC_FILTER 0.15
#define BLANKING 0.02
#define NO_CURRENT 1e-11

/* A per_ member is a period over a part's henries or farads, and 0 if there is no such part. */
typedef struct {
    double kind, step, reverses, centred, full_scale, ramp, largest_duty;
    double supply, siemens, amps, watts, knee;
    double per_l, r_on, r_off, saturation, drop, turns, reset_ratio, per_second, per_coupling;
    double per_c, esr, per_bank, bank_siemens;
    double per_choke, r_choke, per_filter, r_filter;
    double per_bead, r_bead, per_last, r_last;
} Stage;

/* The compensator is ki / (1 - q) + b(q) / a(q). A `count` or a `tick` of 0 does not round. */
typedef struct {
    double ki, b[4], a[4], low, high, setpoint, count, top_count, tick, divider;
    double integral, waiting, memory[4];
} Firmware;

typedef struct { int mode, resets, compares; double threshold; } Phase;

/* FLUX is the current that the inductor would carry if it did not saturate. */
static double inductor_current(const Stage *s, double flux, double *slope) {
    *slope = 1;
    if (!s->saturation) return flux;
    double rated = 0.875 * s->saturation, x = fabs(flux) / rated;
    double curved = x * x < 21 ? x : sqrt(21);
    *slope += 3. / 7 * curved * curved;
    return flux + copysign(rated * (curved * curved * curved / 7 + 9 * (x - curved)), flux);
}

static double rectifier_current(const Stage *s, const double *x) {
    double slope;
    return inductor_current(s, x[FLUX], &slope) + (s->kind == SEPIC ? x[SECOND] : 0);
}

static double switch_current(const Stage *s, const double *x) {
    return s->kind == FORWARD ? rectifier_current(s, x) / s->turns + x[SECOND]
                              : rectifier_current(s, x);
}

/* The load's volts, where `fed` amps meet a capacitor. `spare` is what that capacitor gets. */
static double output_node(const Stage *s, double fed, double held, double esr, double bank,
                          double *spare) {
    double share = 1 / (1 + esr * (s->siemens + s->bank_siemens)), ohms = esr * share;
    double open = (held + esr * (fed + bank * s->bank_siemens)) * share;
    double volts = open - ohms * s->amps, active = s->amps;
    if (s->watts) {
        double square = volts * volts - 4 * ohms * s->watts;
        volts = square > 0 ? (volts + sqrt(square)) / 2 : 0;
        active += s->watts / volts;
    }
    if (volts < s->knee) {
        double siemens = (s->amps + s->watts / s->knee) / s->knee;
        volts = open / (1 + ohms * siemens);
        active = volts * siemens;
    }
    *spare = fed - active - volts * s->siemens - (volts - bank) * s->bank_siemens;
    return volts;
}

static void rates(const Stage *s, const Phase *p, const double *x, double *d) {
    int on = p->mode == ON || p->mode == BODY, off = p->mode == OFF, kind = s->kind;
    double slope, i = inductor_current(s, x[FLUX], &slope), fed, drawn, spare, node, output;

    switch (kind) {
    case BUCK: fed = i, drawn = on * i; break;
    case BOOST: fed = off * i, drawn = i; break;
    case INVERTING: fed = off * i * s->turns, drawn = on * i; break;
    case SEPIC: fed = off * (i + x[SECOND]), drawn = i; break;
    default:
        fed = i;
        drawn = p->mode == ON ? i / s->turns + x[SECOND] : -p->resets * x[SECOND] / s->reset_ratio;
    }
    double line = s->per_choke ? x[FILTER] + s->r_filter * (x[CHOKE] - drawn) : s->supply;
    d[CHOKE] = (s->supply - s->r_choke * x[CHOKE] - line) * s->per_choke;
    d[FILTER] = (x[CHOKE] - drawn) * s->per_filter;

    if (s->per_bead) {
        node = x[CAPACITOR] + s->esr * (fed - x[BEAD]);
        output = output_node(s, x[BEAD], x[LAST], s->r_last, x[BANK], &spare);
        d[CAPACITOR] = (fed - x[BEAD]) * s->per_c;
    } else {
        node = output = output_node(s, fed, x[CAPACITOR], s->esr, x[BANK], &spare);
        d[CAPACITOR] = spare * s->per_c;
    }
    d[BEAD] = (node - s->r_bead * x[BEAD] - output) * s->per_bead;
    d[LAST] = spare * s->per_last;
    d[BANK] = (output - x[BANK]) * s->bank_siemens * s->per_bank;
    d[SAMPLE] = (output - x[SAMPLE]) * (1 / ADC_FILTER);
    d[AREA] = output;

    double across, behind = node + s->drop, lost = (on ? s->r_on : s->r_off) * i;
    d[SECOND] = d[COUPLING] = 0;
    switch (kind) {
    case BUCK: across = on ? line - node : -behind; break;
    case BOOST: across = on ? line : line - behind; break;
    case INVERTING: across = on ? line : -behind * s->turns; break;
    case SEPIC: {
        double rest = x[COUPLING] - s->r_on * x[SECOND], drain = on ? 0 : behind + x[COUPLING];
        if (p->mode == IDLE) /* the two currents change by equal and opposite amounts */
            drain = (slope * s->per_l * (line - lost) + s->per_second * rest) /
                    (slope * s->per_l + s->per_second);
        across = line - drain;
        d[SECOND] = (rest - drain) * s->per_second;
        d[COUPLING] = (on ? -x[SECOND] : i) * s->per_coupling;
        break;
    }
    default:
        across = on * line / s->turns - behind;
        d[SECOND] = (p->mode == ON ? 1 : -p->resets / s->reset_ratio) * line * s->per_second;
    }
    d[FLUX] = p->mode == IDLE && kind != SEPIC ? 0 : (across - lost) * s->per_l;
}

static void runge_kutta(const Stage *s, const Phase *p, const double *x, double h, double *to) {
    double k[4][STATES], y[STATES];
    rates(s, p, x, k[0]);
    for (int n = 1; n < 4; n++) {
        for (int j = 0; j < STATES; j++) y[j] = x[j] + (n < 3 ? h / 2 : h) * k[n - 1][j];
        rates(s, p, y, k[n]);
    }
    for (int j = 0; j < STATES; j++)
        to[j] = x[j] + h / 6 * (k[0][j] + 2 * (k[1][j] + k[2][j]) + k[3][j]);
}

/* An event happens when this falls through zero. */
static double margin(const Stage *s, const Phase *p, int event, const double *x, double t) {
    if (event == RESET) return p->resets ? x[SECOND] : 1;
    if (event == COMPARATOR)
        return p->compares ? p->threshold - s->ramp * t - switch_current(s, x) : 1;
    if (p->mode == BODY) return -rectifier_current(s, x);
    return p->mode == OFF && !s->reverses ? rectifier_current(s, x) : 1;
}

/* Shortens a step that ended in `y`, past the event, to end on it. Gives its length. */
static double step_to(const Stage *s, const Phase *p, int event, const double *x, double t,
                      double h, double *y) {
    double low = 0, high = h, above = margin(s, p, event, x, t);
    double below = margin(s, p, event, y, t + h), small = 1e-12 * (above - below);
    if (above <= 0) return h;
    for (int n = 0; n < 12; n++) {
        h = low + (high - low) * above / (above - below);
        runge_kutta(s, p, x, h, y);
        double left = margin(s, p, event, y, t + h);
        if (fabs(left) <= small) break;
        if (left > 0) low = h, above = left;
        else high = h, below = left;
    }
    return h;
}

/* Whether an idle rectifier is biased forward. */
static int restarts(const Stage *s, const double *x) {
    double d[STATES], slope;
    if (s->kind != BOOST && s->kind != SEPIC) return 0;
    rates(s, &(Phase){.mode = OFF}, x, d);
    inductor_current(s, x[FLUX], &slope);
    return slope * d[FLUX] + d[SECOND] > 0;
}

/* Runs from `t` to `end`, or until the comparator trips. Gives the time that it reached. */
static double run(const Stage *s, Phase p, double *x, double t, double end) {
    if (p.compares && margin(s, &p, COMPARATOR, x, t) <= 0) return t;
    while (t < end) {
        double y[STATES], h = end - t < s->step ? end - t : s->step;
        int happened = EVENTS;
        if (p.mode == IDLE && restarts(s, x)) p.mode = OFF;
        runge_kutta(s, &p, x, h, y);
        for (int event = 0; event < EVENTS; event++)
            if (margin(s, &p, event, y, t + h) < 0)
                h = step_to(s, &p, event, x, t, h, y), happened = event;
        memcpy(x, y, sizeof y);
        t += h;
        if (happened == COMPARATOR) return t;
        if (happened == RESET) p.resets = 0, x[SECOND] = 0;
        if (happened == RECTIFIER) {
            p.mode = IDLE;
            x[s->kind == SEPIC ? SECOND : FLUX] -= rectifier_current(s, x);
            if (s->kind != SEPIC) x[FLUX] = 0;
        }
    }
    return end;
}

static void run_off(const Stage *s, double *x, double t, double end) {
    double amps = rectifier_current(s, x);
    Phase p = {.mode = s->reverses || amps > NO_CURRENT ? OFF : amps < -NO_CURRENT ? BODY : IDLE};
    if (s->kind == FORWARD) {
        if (!(p.resets = x[SECOND] > 0)) x[SECOND] = 0;
        if (p.mode == BODY) p.mode = IDLE, x[FLUX] = 0;
    }
    run(s, p, x, t, end);
}

/* `seen` gets the rectifier's amps at the pulse's start, and the switch's at its end. */
void period(const Stage *s, double *x, double command, double *seen) {
    double start = s->centred ? (1 - command) / 2 : 0, t = start;
    Phase on = {.mode = ON, .threshold = command * s->full_scale};
    x[AREA] = 0;
    if (start > 0) run_off(s, x, 0, start);
    seen[0] = rectifier_current(s, x);
    if (!s->full_scale) t = run(s, on, x, start, start + command);
    else if (command > 0) {
        run(s, on, x, 0, BLANKING);
        on.compares = 1;
        t = run(s, on, x, BLANKING, s->largest_duty);
    }
    seen[1] = switch_current(s, x);
    run_off(s, x, t, 1);
}

/* Each row is a state and then a command, and becomes the state a period later. */
void periods(const Stage *s, double *rows, int count) {
    double seen[2];
    for (; count--; rows += STATES + 1) period(s, rows, rows[STATES], seen);
}

/* Runs control steps while the supply moves to `target`, by `slew` volts a period. */
void regulate(Stage *s, Firmware *f, double *x, double target, double slew, int steps,
              const double *noise, double *errors, double *commands, double *means) {
    for (int k = 0; k < steps; k++) {
        double sample = x[SAMPLE] + noise[k], seen[2];
        if (f->count) sample = f->count * fmin(fmax(round(sample / f->count), 0), f->top_count);
        double error = errors[k] = f->setpoint - sample, rest = f->b[0] * error + f->memory[0];
        for (int j = 1; j < 4; j++)
            f->memory[j - 1] = f->memory[j] + f->b[j] * error - f->a[j] * rest;
        double change = f->ki * error, command = f->integral + change + rest;
        if (f->tick) command = f->tick * floor(command / f->tick + 0.5);
        if (!(command > f->high && change > 0) && !(command < f->low && change < 0))
            f->integral += change;
        for (int n = 0; n < f->divider; n++) {
            s->supply += fmin(fmax(target - s->supply, -slew), slew);
            period(s, x, f->waiting, seen);
            *means++ = x[AREA];
        }
        f->waiting = commands[k] = fmin(fmax(command, f->low), f->high);
    }
}
