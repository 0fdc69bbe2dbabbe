/* A port of the library to a Cortex-M4F: floating point, one control step per switching period. */
#include <string.h>

#include "mps2.h"
#include "power_stage.h"
#include "station.h"

#define BAUD_RATE 115200u
#define SAMPLE_COUNT 256u
#define WATCHDOG_MS 2000u /* QEMU may wait that long for its host; on a real board, make it 20 */

static station_t station;
static station_sample samples[SAMPLE_COUNT];
static volatile bool stepped;

/* The board has no flash that a program can write. RAM that a reset leaves alone stands in. */
__attribute__((section(".noinit"))) static uint8_t slots[2][STATION_SLOT_SIZE];

static bool read_slot(void *context, uint8_t slot, uint8_t *bytes) {
    (void)context;
    memcpy(bytes, slots[slot], STATION_SLOT_SIZE);
    return true;
}

static bool write_slot(void *context, uint8_t slot, const uint8_t *bytes) {
    (void)context;
    memcpy(slots[slot], bytes, STATION_SLOT_SIZE);
    return true;
}

static void mask_control(void *context, bool masked) {
    (void)context;
    __asm volatile("msr primask, %0" : : "r"(masked) : "memory");
}

static void send(void *context, const uint8_t *bytes, size_t size) {
    (void)context;
    while (size--) {
        while (UART->state & UART_TX_FULL) {}
        UART->data = *bytes++;
    }
}

static const station_config config = {
    .identity = "mps2-an386 boost",
    .control_rate = SWITCHING_HZ,
    .volts_per_count = VOLTS_PER_COUNT,
    .amps_per_count = AMPS_PER_COUNT,
    .pwm_steps = PWM_STEPS,
    .limits = {.duty_min = 0,
               .duty_max = (uint16_t)(0.9f * PWM_STEPS),
               .voltage = (uint16_t)(36.0f / VOLTS_PER_COUNT),
               .current = (uint16_t)(8.0f / AMPS_PER_COUNT)},
    .largest_fall = (uint16_t)(1.0f / VOLTS_PER_COUNT), /* 4 A from 47 uF, and noise */
    .soft_start_steps = SWITCHING_HZ / 10,
    .start_at_power_up = true,
    .samples = samples,
    .sample_count = SAMPLE_COUNT,
    .mask_control = mask_control,
    .send = send,
    .read_slot = read_slot,
    .write_slot = write_slot,
    .restart_delay_ms = 100,
    .stage = STATION_DIODE_STAGE,
    .skip_pulses = true,
};

/* The ADC's end-of-conversion interrupt. */
void control_interrupt(void) {
    const adc_samples adc = power_stage_sample();
    power_stage_set_pwm(station_step(&station, adc.voltage, adc.current));
    power_stage_set_sync_pin(station_sync(&station));
    stepped = true;
}

/* From the main loop, and only after a step: so it bites if either of them stops. */
static void feed_watchdog(void) {
    if (stepped) WATCHDOG->feed = 1;
    stepped = false;
}

int main(void) {
    power_stage_init();
    if (!station_init(&station, &config)) return 1;

    UART->baud_divider = CLOCK_HZ / BAUD_RATE;
    UART->control = UART_TX_ENABLE | UART_RX_ENABLE;
    (void)UART->data; /* QEMU offers no input until the receiver has been emptied once */
    WATCHDOG_LOCK = WATCHDOG_KEY;
    WATCHDOG->load = CLOCK_HZ / 1000 * WATCHDOG_MS;
    WATCHDOG->control = WATCHDOG_INTERRUPT | WATCHDOG_RESET;
    INTERRUPT_ENABLE = 1u << ADC_INTERRUPT;

    for (;;) {
        while (UART->state & UART_RX_FULL) station_receive(&station, (uint8_t)UART->data);
        station_poll(&station, 10 * HUNDREDTHS_OF_A_SECOND);
        feed_watchdog();
        power_stage_await_period(); /* periods come faster than bytes do */
    }
}
