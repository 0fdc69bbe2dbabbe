/* A board for tests: the library, and an averaged Buck. */
#include "station.h"

#include "port.h"

double input_voltage, divider; /* the output settles at duty times input, and reads times divider */
double output, output_rate;
int current, applied, input; /* the input's counts, for a port that samples it */

station_t station;
station_config config;
static station_sample samples[64];

void run(int steps, const int32_t *voltages, int32_t *log);

static void upset(void) {
    upset_a_trial = station.control.trial;
    run(4, (const int32_t[]){2100, 2400, 2400, 2400}, NULL);
}

static void during_write(void) {
    if (!config.write_stalls_control)
        run(write_steps, NULL, NULL);
    else if (write_steps)
        output = output_rate = applied = 0;
}

void manufacture(void) {
    const station_config fresh = {
        .identity = "test rig",
        .control_rate = 100e3f,
        .volts_per_count = 0.01f,
        .amps_per_count = 0.005f,
        .pwm_steps = 2000,
        .limits = {.duty_min = 40, .duty_max = 1800, .voltage = 4000, .current = 2000},
        .largest_fall = UINT16_MAX, /* tests feed readings that no capacitor could give */
        .soft_start_steps = 8000,
        .start_at_power_up = true,
        .samples = samples,
        .sample_count = sizeof samples / sizeof *samples,
        .mask_control = mask_control,
        .send = send,
        .read_slot = read_slot,
        .write_slot = write_slot,
    };
    config = fresh;
    manufacture_port();
    current = applied = input = 0;
    input_voltage = 48;
    divider = 1;
    output = output_rate = 0;
}

bool power_up(void) {
    memset(&station, 0xA5, sizeof station);
    return station_init(&station, &config);
}

void read_status(station_status *status) { *status = station_read_status(&station); }

/* False if the power was cut meanwhile. */
bool receive(const uint8_t *bytes, size_t size) {
    if (setjmp(power_cut)) return false;
    for (size_t i = 0; i < size; i++) station_receive(&station, bytes[i]);
    assert(!is_masked);
    return true;
}

/* Each row of `log` takes the duty, the sample and the sync pin. With `voltages`, those are the
 * samples; otherwise the Buck's, which rings at a hundredth of the control rate with a Q of 2. */
void run(int steps, const int32_t *voltages, int32_t *log) {
    const double omega = 0.0628;

    for (int k = 0; k < steps; k++) {
        double counts = output * divider / config.volts_per_count + 0.5;
        uint16_t sample = (uint16_t)(voltages ? voltages[k] : counts < 0 ? 0 : counts);
        double drive = input_voltage * applied / config.pwm_steps;

        output_rate += omega * (omega * (drive - output) - output_rate / 2);
        output += output_rate;
        if (config.input_start) station_sense_input(&station, (uint16_t)input);
        applied = station_step(&station, sample, (uint16_t)current);
        assert(station_switching(&station) ? applied >= config.limits.duty_min : applied == 0);
        assert(applied <= config.limits.duty_max);
        if (!log) continue;
        *log++ = applied;
        *log++ = sample;
        *log++ = station_sync(&station);
    }
}
