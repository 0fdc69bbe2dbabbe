/* libFuzzer's entry. The input is a script for the rig, whose asserts and the sanitizers judge it. */
#include "../../../firmware_iface/c/station_link.h"
#include "rig.c"

static const uint8_t *script, *script_end;
static uint16_t sequence;

static uint8_t next(void) { return script < script_end ? *script++ : 0; }

static void request(uint8_t command, const uint8_t *arguments, size_t size) {
    uint8_t frame[STATION_FRAME_SIZE], *message = frame + STATION_MESSAGE;

    message[0] = command;
    station_put16(station_put16(message + 1, 1), ++sequence);
    memcpy(message + STATION_HEADER_SIZE, arguments, size);
    if (!receive(frame, station_frame_encode(frame, STATION_HEADER_SIZE + size))) power_up();
}

/* With the widest bands that the probe allows. */
static void borrow(void) {
    uint8_t bands[32], *at = bands;

    for (int index = 0; index < 4; index++) {
        const station_loop_config *loop = loop_configs + index / 2;
        const station_range *range = index & 1 ? &loop->measurement : &loop->command;
        at = station_put_word(station_put_word(at, &range->min), &range->max);
    }
    request(STATION_BORROW, bands, sizeof bands);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const uint8_t usual_sizes[16] = {0, 1, 1, 1, 0, 0, 4, 0, 0, 0, 0, 25, 6, 6, 3, 0};
    uint8_t bytes[128];
    uint32_t now_ms = 0;

    script = data;
    script_end = data + size;
    manufacture();
    power_up();
    while (script < script_end) {
        uint8_t action = next(), command = action >> 3, count = 0;

        switch (action & 7) {
        case 0: borrow(); continue;
        case 1: run(8 * next()); continue;
        case 2: poll(now_ms += 16u * next()); continue;
        case 3: write_fault = command % 5, fault_at = next(), write_steps = next(); continue;
        case 4: count = next() % sizeof bytes; break;
        default: count = usual_sizes[command &= 15];
        }
        for (uint8_t at = 0; at < count; at++) bytes[at] = next();
        request(command, bytes, count);
    }

    /* Whatever went before, silence ends it, and the board still answers. */
    poll(now_ms), poll(now_ms + 2000), run(4);
    assert(own[0].added == 0 && own[1].added == 0 && !loops[0].revert && !loops[1].revert);
    request(STATION_HELLO, bytes, 0);
    assert(sent_size > 0);
    return 0;
}
