/* The callbacks of both rigs: the mask, the serial line, and flash that misbehaves on request. */
#include <assert.h>
#include <setjmp.h>
#include <string.h>

enum { WRITE_WORKS, WRITE_CUT, WRITE_FAILS, WRITE_DROPPED, WRITE_FLIPS_A_BIT };

uint8_t flash[2][STATION_SLOT_SIZE];
int write_fault; /* for the next write only */
int fault_at;    /* bytes erased, then bytes programmed, before it */
int erased;      /* the value of an erased byte, or -1 for an EEPROM, which needs no erase */
int reads_fail;
int writes;
int write_steps; /* of the control interrupt, or of a stopped PWM, during each write */
int upset_at;    /* moments to go, in the last of which a reading leaves its band; or 0 */
int upset_a_trial; /* one was running in that moment */

uint8_t sent[4096];
int sent_size;

static bool is_masked;
static jmp_buf power_cut;

/* Each rig has its own. */
static void upset(void);
static void during_write(void);

/* The interrupt can run here. */
static void moment(void) {
    if (upset_at && !--upset_at) upset();
}

static void mask_control(void *context, bool masked) {
    (void)context;
    assert(masked != is_masked);
    if (masked) moment();
    is_masked = masked;
}

static void send(void *context, const uint8_t *bytes, size_t size) {
    (void)context;
    assert(!is_masked && size <= STATION_FRAME_SIZE);
    if (sent_size + size > sizeof sent) sent_size = 0;
    memcpy(sent + sent_size, bytes, size);
    sent_size += (int)size;
}

static bool read_slot(void *context, uint8_t slot, uint8_t *bytes) {
    (void)context;
    assert(!is_masked && slot < 2);
    moment();
    memcpy(bytes, flash[slot], STATION_SLOT_SIZE);
    return !reads_fail;
}

static bool write_slot(void *context, uint8_t slot, const uint8_t *bytes) {
    const int size = STATION_SLOT_SIZE, fault = write_fault;
    const bool stops = fault == WRITE_CUT || fault == WRITE_FAILS || fault == WRITE_DROPPED;

    (void)context;
    assert(!is_masked && slot < 2);
    write_fault = WRITE_WORKS;
    writes++;
    moment();
    during_write();
    for (int at = 0; at < 2 * size && !(stops && at == fault_at); at++) {
        if (at >= size)
            flash[slot][at - size] = bytes[at - size];
        else if (erased >= 0)
            flash[slot][at] = (uint8_t)erased;
    }
    if (fault == WRITE_FLIPS_A_BIT) flash[slot][fault_at % size] ^= (uint8_t)(1 << fault_at % 8);
    if (fault == WRITE_CUT) longjmp(power_cut, 1);
    return fault != WRITE_FAILS;
}

static void manufacture_port(void) {
    erased = 0xFF;
    memset(flash, erased, sizeof flash);
    write_fault = fault_at = reads_fail = writes = write_steps = 0;
    upset_at = upset_a_trial = sent_size = 0;
}
