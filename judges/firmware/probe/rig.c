/* A board for tests of the probe: two loops of its own at two rates, each around a lag. The
 * integer build has signals of 24 fraction bits. */
#include "station_probe.h"

#include "../port.h"

#if STATION_FIXED_POINT
#define UNIT 16777216.0
#define ONE 1048576.0 /* of a coefficient */
#else
#define UNIT 1.0
#define ONE 1.0
#endif
#define VALUE(x) ((station_value)((x) * UNIT))

typedef struct {
    double setpoint, gain, output, offset; /* the reading is output + offset */
    double applied, added;                 /* in the latest step */
    double b[4], a[3], e[3], u[3];
    int installs, is_own;
} own_loop;

own_loop own[2];
station_loop_config loop_configs[2];
station_probe_config config;
station_probe probe;

static station_loop loops[2];
static station_sample samples[64];
static unsigned ticks;
static bool in_interrupt;

static void install(own_loop *loop, const station_compensator *c) {
    const station_compensator built_in = {.b0 = 0.002 * ONE, .a1 = ONE};

    assert(is_masked || in_interrupt || !ticks);
    loop->installs++;
    loop->is_own = !c;
    if (!c) c = &built_in;
    loop->b[0] = c->b0 / ONE, loop->b[1] = c->b1 / ONE, loop->b[2] = c->b2 / ONE;
    loop->b[3] = c->b3 / ONE;
    loop->a[0] = c->a1 / ONE, loop->a[1] = c->a2 / ONE, loop->a[2] = c->a3 / ONE;
}

static void install_0(void *context, const station_compensator *c) { (void)context, install(own, c); }
static void install_1(void *context, const station_compensator *c) { (void)context, install(own + 1, c); }

static double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

static void step(int index) {
    own_loop *l = own + index;
    const station_range *range = &loop_configs[index].command;
    double reading = clamp(l->output + l->offset, -100, 100), error = l->setpoint - reading;
    double u = l->b[0] * error;
    station_value command;

    for (int k = 0; k < 3; k++) u += l->b[k + 1] * l->e[k] + l->a[k] * l->u[k];
    u = u == u ? clamp(u, range->min / UNIT, range->max / UNIT) : 0;
    memmove(l->e + 1, l->e, 2 * sizeof(double)), l->e[0] = error;
    memmove(l->u + 1, l->u, 2 * sizeof(double)), l->u[0] = u;
    command = station_inject(loops + index, VALUE(u));
    l->added = (command - VALUE(u)) / UNIT;
    command = (station_value)clamp(command, range->min, range->max);
    station_record(loops + index, command, VALUE(reading));
    l->applied = command / UNIT;
    l->output += (l->gain * l->applied - l->output) / 20;
}

/* The second loop takes every fourth step. */
void run(int steps) {
    assert(!is_masked);
    in_interrupt = true;
    while (steps--) {
        step(0);
        if (++ticks % 4 == 0) step(1);
    }
    in_interrupt = false;
}

/* The first loop reads its setpoint less each error, and `commands` takes what it applies. */
void feed(int steps, const double *errors, double *commands) {
    for (int k = 0; k < steps; k++) {
        own[0].output = own[0].setpoint - errors[k];
        run(1);
        commands[k] = own[0].applied;
    }
}

static void upset(void) {
    upset_a_trial = loops[0].revert != NULL;
    own[1].offset = -20;
    run(8);
    own[1].offset = 0;
}

static void during_write(void) { run(write_steps); }

void manufacture(void) {
    const station_loop_config fresh[] = {
        {.name = "inductor", .rate = 100e3f, .structure = STATION_PI, .install = install_0,
         .command = {VALUE(0.05), VALUE(0.9), 1 / UNIT, NULL},
         .measurement = {VALUE(-10), VALUE(10), 1 / UNIT, "A"}, .fraction_bits = 20},
        {.name = "vout", .rate = 25e3f, .install = install_1, .largest_signal = VALUE(0.25),
         .command = {VALUE(-8), VALUE(8), 1 / UNIT, "A"},
         .measurement = {VALUE(6), VALUE(30), 1 / UNIT, NULL}, .fraction_bits = 20}};
    const station_probe_config board = {
        .identity = "probe rig", .loop_configs = loop_configs, .loops = loops, .loop_count = 2,
        .samples = samples, .sample_count = 64, .mask_control = mask_control, .send = send,
        .read_slot = read_slot, .write_slot = write_slot};

    memcpy(loop_configs, fresh, sizeof fresh);
    config = board;
    manufacture_port();
}

/* Both loops are at rest at their setpoints: 2 A at a duty of 0.5, and 24 V at 3 A. */
bool power_up(void) {
    const own_loop at_rest[] = {{.setpoint = 2, .gain = 4, .output = 2, .u = {0.5, 0.5, 0.5}},
                                {.setpoint = 24, .gain = 8, .output = 24, .u = {3, 3, 3}}};

    ticks = 0;
    memcpy(own, at_rest, sizeof own);
    install(own, NULL), install(own + 1, NULL);
    memset(&probe, 0xA5, sizeof probe), memset(loops, 0xA5, sizeof loops);
    return station_probe_init(&probe, &config);
}

void poll(uint32_t now_ms) { station_probe_poll(&probe, now_ms); }

/* False if the power was cut meanwhile. */
bool receive(const uint8_t *bytes, size_t size) {
    sent_size = 0;
    if (setjmp(power_cut)) return false;
    for (size_t i = 0; i < size; i++) station_probe_receive(&probe, bytes[i]);
    assert(!is_masked);
    return true;
}

void take_away(const char *what) {
    if (!strcmp(what, "store")) config.write_slot = NULL;
    if (!strcmp(what, "install")) loop_configs[0].install = loop_configs[1].install = NULL;
}

void stall_on_writes(bool stalls) { config.write_stalls_control = stalls; }
void set_rate(float rate) { loop_configs[1].rate = rate; }
void set_structure(uint8_t structure) { loop_configs[0].structure = structure; }
