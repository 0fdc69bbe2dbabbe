/* Times station_step on the target, through every mode and with every kind of sample, and prints
 * the ticks of an ordinary step and of the worst. On Arm it runs in QEMU, on AVR in simavr. */
#include <string.h>

#include "station_internal.h"
#include "station_signal.h"

#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#define ROUNDS 250
#define ELAPSED(since) (uint16_t)(TCNT1 - (since))
#define NOW TCNT1
static void start_clock(void) { TCCR1B = _BV(CS10), UCSR0B = _BV(TXEN0); }
static void put(char character) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = character;
}
static void finish(void) { sleep_mode(); }
#else
#define REGISTER(address) (*(volatile uint32_t *)(address))
#define ROUNDS 2000
#define ELAPSED(since) (((since) - NOW) & 0xFFFFFF)
#define NOW REGISTER(0xE000E018) /* SysTick, which counts down */
static void start_clock(void) {
    REGISTER(0xE000ED88) |= 0xF << 20; /* the FPU */
    REGISTER(0xE000E014) = 0xFFFFFF;
    REGISTER(0xE000E010) = 5;
    REGISTER(0x40004010) = 16;
    REGISTER(0x40004008) = 1;
}
static void put(char character) { REGISTER(0x40004000) = character; }
static void finish(void) { REGISTER(0xE000ED0C) = 0x05FA0004; } /* a reset, which ends QEMU */
int main(void);
__attribute__((section(".vectors"), used)) static void *const vectors[] = {(void *)0x20010000, main};
#endif

#if STATION_FIXED_POINT
#define GAIN(value) (station_real)((value) * 4294967296.0)
#define POLE 20000
#else
#define GAIN(value) (value)
#define POLE 0.3f
#endif

static station_t station;
static station_sample samples[31];
static uint32_t seed, worst, overhead;
static int32_t output;

static uint16_t draw(uint16_t below) {
    seed = seed * 1664525u + 1013904223u;
    return (uint16_t)((seed >> 16) % below);
}

static void print(uint32_t number) {
    if (number > 9) print(number / 10);
    put((char)('0' + number % 10));
}

/* A first-order stage that gives 2.4 counts a PWM step, and discharges slowly when off. */
static uint32_t step(int32_t error, uint16_t current) {
    int32_t sample = output / 256 + error;
    uint16_t voltage = sample < 0 ? 0 : (uint16_t)sample, duty;
    uint32_t since = NOW, ticks;

    duty = station_step(&station, voltage, current);
    ticks = ELAPSED(since) - overhead;
    if (ticks > worst) worst = ticks;
    output += station_switching(&station) ? ((int32_t)duty * 614 - output) / 16 : -output / 16384;
    return ticks;
}

static void inject(int16_t duty) {
    const uint8_t request[] = {0, 0, 1 + draw(31), 0, 0xFF, 0xFF};

    signal_start(&station.control.signal, station.control.steps, 5, duty, 3, 0);
    window_open(&station.control.signal.window, station.control.steps, request, 31);
}

int main(void) {
    static const station_config fresh = {.pwm_steps = 2000,
                                         .limits = {40, 1800, 3200, 2000},
                                         .largest_fall = 150,
                                         .soft_start_steps = 1024,
                                         .samples = samples,
                                         .input_scale = 1024};
    static const station_tuning tuning = {
        {GAIN(0.4f), GAIN(0.02f), GAIN(4.0f), GAIN(-1.0f), POLE, POLE},
        200000, 2400, {100, 1600, 3200, 1200}, false};
    station_control *c = &station.control;
    uint32_t since, ordinary = 0;

    start_clock();
    since = NOW;
    overhead = ELAPSED(since);
    for (unsigned round = 0; round < ROUNDS; round++) {
        station_config config = fresh;

        config.stage = draw(5);
        config.skip_pulses = config.stage == STATION_DIODE_STAGE;
        config.input_start = round ? draw(2) : 0;
        memset(&station, 0, sizeof station);
        station_control_init(c, &config);
        c->home = tuning;
        c->has_home = true;
        output = round && draw(2) ? 256 * (int32_t)draw(2400) : 0;
        station_control_resume(c);
        for (unsigned k = 0; k < 5; k++) station_sense_input(&station, 1000 + 3800 * (round & 1));
        for (unsigned k = 0; k < 900; k++) step(k & 1, 0);
        if (!round) ordinary = step(0, 0);
        for (unsigned turn = 0; turn < 12; turn++) {
            uint16_t kind = draw(12), swing = 1u << draw(10);
            int32_t offset = draw(3) ? 0 : (int32_t)draw(1400) - 900;

            c->lent = true;
            if (kind < 2) station_control_clear(c);
            if (c->mode == STATION_TRIPPED) continue;
            if (kind == 2) station_control_hold(c, &tuning.limits, 100 + draw(1500), 100000);
            if (kind == 3 || kind == 4) station_control_run(c, &tuning, kind == 3 ? 600 : 0);
            if (kind == 5) station_control_aim(c, 2000 + draw(600));
            if (kind == 6) c->proof.owed = true, c->proof.voltage = 3000, c->proof.input = 1;
            if (draw(2) && !station_is_waiting(c)) inject(draw(2) ? 5 : 1700);
            for (unsigned k = draw(120); k; k--)
                step(offset + draw(swing) - swing / 2, draw(2000) ? 0 : 1500);
        }
    }
    print(ordinary), put(' '), print(worst), put('\n');
    finish();
    for (;;) {}
}
