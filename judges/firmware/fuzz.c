/* libFuzzer's entry. The input is a script for the rig, whose asserts and the sanitizers judge it.
 * Most requests are framed here, since random bytes never pass a CRC. */
#include <assert.h>
#include <string.h>

#include "rig.c"
#include "station_internal.h"

static const uint8_t *script, *script_end;

static uint8_t next(void) { return script < script_end ? *script++ : 0; }

static void fill(uint8_t *bytes, size_t size) {
    while (size--) *bytes++ = next();
}

static void deliver(const uint8_t *bytes, size_t size) {
    if (!receive(bytes, size)) power_up();
}

static void request(uint8_t command, uint8_t host, uint16_t sequence, const uint8_t *arguments,
                    size_t size) {
    uint8_t frame[STATION_FRAME_SIZE], *message = frame + STATION_MESSAGE;

    message[0] = command;
    station_put16(station_put16(message + 1, host), sequence);
    memcpy(message + STATION_HEADER_SIZE, arguments, size);
    deliver(frame, station_frame_encode(frame, STATION_HEADER_SIZE + size));
}

/* A loan and a trial that pass the checks, but for gains that the script chooses. */
static void start_trial(uint16_t *sequence) {
    uint8_t arguments[STATION_LONG_SET_SIZE + 2];
    size_t size = next() & 1 ? STATION_LONG_SET_SIZE + 2 : STATION_SET_SIZE + 2;

    station_put_limits(arguments, &config.limits);
    request(STATION_BORROW, 1, ++*sequence, arguments, 8);
    fill(arguments, 18);
    station_put_scaling(station_put_limits(arguments + 18, &config.limits), &config);
    fill(arguments + STATION_SET_SIZE, size - STATION_SET_SIZE);
    request(STATION_TRY, 1, ++*sequence, arguments, size);
}

static void step(void) {
    int32_t voltages[256];
    int steps = next() + 1, level = next() << 8, swing = next();

    level |= next();
    for (int k = 0; k < steps; k++) voltages[k] = k & 1 ? level : level >> (swing & 15);
    run(steps, swing & 16 ? NULL : voltages, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint8_t bytes[256];
    uint16_t sequence = 0;
    uint32_t now_ms = 0;

    script = data;
    script_end = data + size;
    manufacture();
    if (next() & 1) { /* the widest numbers that a port can give */
        station_limits widest = {0, UINT16_MAX, UINT16_MAX - 1, STATION_NO_CURRENT_LIMIT};
        config.limits = widest;
        config.pwm_steps = UINT16_MAX;
        config.soft_start_steps = 1024;
    }
    if (next() & 1) config.largest_fall = 100;
    if (next() & 1) { /* a port with every option */
        config.restart_delay_ms = next();
        config.stage = next() % 5;
        config.skip_pulses = config.stage == STATION_DIODE_STAGE;
        config.input_start = config.input_stop = next();
        config.input_scale = next() << 8;
        config.write_stalls_control = next() & 1;
        write_steps = next();
    }
    power_up();
    while (script < script_end) {
        uint8_t action = next(), count = next();
        switch (action & 7) {
        case 0:
            fill(bytes, count);
            deliver(bytes, count);
            break;
        case 1: /* any host, any sequence number */
            fill(bytes, 3 + count % 128);
            request(bytes[0], bytes[1], bytes[2], bytes + 3, count % 128);
            break;
        case 2:
            fill(bytes, count % 16);
            request(action >> 3, 1, ++sequence, bytes, count % 16);
            break;
        case 3: start_trial(&sequence); break;
        case 4:
            write_fault = count % 5;
            fault_at = next();
            request(STATION_COMMIT, 1, ++sequence, station.trial_set, STATION_LONG_SET_SIZE);
            break;
        case 5: station_poll(&station, now_ms += 16u * count); break;
        case 6:
            if (count & 1) station_disable(&station);
            if (count & 2) station_enable(&station);
            if (count & 4) station_clear(&station);
            if (count & 8) station_set_setpoint(&station, next() << 4);
            if (count & 16) input = next() << (count >> 5);
            break;
        default:
            current = count == 0xFF ? STATION_FAULT : count * 8;
            step();
        }
    }

    /* Whatever went before, the board still answers. */
    sent_size = 0;
    request(STATION_HELLO, 1, 0, bytes, 0);
    assert(sent_size > 0);
    return 0;
}
