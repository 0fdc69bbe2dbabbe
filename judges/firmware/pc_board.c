/* The STM32 example's board.h on a PC: a model of a Boost, slots in RAM, and a loopback socket, whose
 * port it prints. With WHOLE_LIBRARY, the full library runs on it in place of the example's PI. */
#include <string.h>

#include "board.h"
#include "boost_model.h"

/* pc_link.c, which is built with the PC's own headers. */
void link_open(void);
int link_receive(void);
void link_send(const unsigned short *bytes, size_t size);
unsigned link_milliseconds(void);

#define PERIODS_A_TURN 200

static boost_model boost = {12.0f, 100e-6f, 0.1f, 47e-6f, 24.0f, 0, 0, 0};
static uint16_t next_compare;
static uint8_t slots[2][STATION_SLOT_SIZE];

void board_init(void) { boost_model_rest(&boost), link_open(); }
void board_start(void) {}
void board_mask_control(void *context, bool masked) { (void)context, (void)masked; }
void board_set_pwm(uint16_t compare) { next_compare = compare; }
uint32_t board_milliseconds(void) { return link_milliseconds(); }
int board_receive(void) { return link_receive(); }

void board_send(void *context, const uint8_t *bytes, size_t size) {
    (void)context, link_send(bytes, size);
}

void board_await_period(void) {
    for (int period = 0; period < PERIODS_A_TURN; period++) control_interrupt();
}

uint16_t board_output_code(void) {
    const float code = boost.volts / VOLTS_PER_CODE + boost_model_noise(&boost) + 0.5f;

    boost_model_advance(&boost, (float)next_compare / PWM_STEPS, 1.0f / SWITCHING_HZ);
    return code < 0.0f ? 0 : (uint16_t)code;
}

bool board_read_slot(void *context, uint8_t slot, uint8_t *bytes) {
    return (void)context, memcpy(bytes, slots[slot], STATION_SLOT_SIZE);
}

/* As a port whose flash is written a byte at a time would: a stray high bit is lost. */
bool board_write_slot(uint8_t slot, const uint8_t *bytes) {
    for (unsigned n = 0; n < STATION_SLOT_SIZE; n++) slots[slot][n] = bytes[n] & 0xFFu;
    return true;
}

#ifdef WHOLE_LIBRARY
#include "station.h"

static station_t station;
static station_sample samples[256];

static bool write_slot(void *context, uint8_t slot, const uint8_t *bytes) {
    return (void)context, board_write_slot(slot, bytes);
}

static const station_config config = {
    .identity = BOARD_NAME,
    .control_rate = SWITCHING_HZ,
    .volts_per_count = VOLTS_PER_CODE,
    .pwm_steps = PWM_STEPS,
    .limits = {0, PWM_STEPS * 9 / 10, 3700, STATION_NO_CURRENT_LIMIT},
    .largest_fall = 100,
    .soft_start_steps = SWITCHING_HZ / 10,
    .samples = samples,
    .sample_count = 256,
    .mask_control = board_mask_control,
    .send = board_send,
    .read_slot = board_read_slot,
    .write_slot = write_slot,
};

void control_interrupt(void) { board_set_pwm(station_step(&station, board_output_code(), 0)); }

int main(void) {
    board_init();
    if (!station_init(&station, &config)) return 1;
    for (;;) {
        for (int byte; (byte = board_receive()) >= 0;) station_receive(&station, (uint8_t)byte);
        station_poll(&station, board_milliseconds());
        board_await_period();
    }
}
#endif
