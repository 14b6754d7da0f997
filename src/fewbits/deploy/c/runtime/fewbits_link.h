/* fewbits runtime: frames, version 1, for a link without acknowledgements. It does no I/O, and
 * talks to fewbits.Sender and fewbits.Receiver. MIT licence. */
#ifndef FEWBITS_LINK_H
#define FEWBITS_LINK_H

#include "fewbits.h"

FEWBITS_BEGIN_C

/* The most bytes of a request, and of a key frame beyond its snapshot. */
#define FEWBITS_OVERHEAD 41

/* What the controller's last action rests on. With FEWBITS_LOST_TRACK, the readings contradict the
 * model. */
enum { FEWBITS_IN_STEP, FEWBITS_COASTING, FEWBITS_TIMED_OUT, FEWBITS_LATE, FEWBITS_LOST_TRACK };

/* What became of a frame. */
enum { FEWBITS_DROPPED, FEWBITS_TAKEN, FEWBITS_ACT_NOW, FEWBITS_OTHER_DESIGN };

typedef struct {
    const void *design;
    int32_t (*choose)(const void *design, void *state, const void *y);
    void (*advance)(const void *design, void *state, int32_t symbol);
    int (*alarmed)(const void *design, const void *state);
    void (*save)(const void *design, const void *state, uint8_t *out);
    int (*load)(const void *design, void *state, const uint8_t *in, uint64_t steps);
    int64_t (*mend)(const void *design, void *state, int64_t owed);
    int carry; /* The sign with which a missed action is still owed a step later; 0 if it is not. */
    size_t state_bytes, snapshot_bytes;
    uint64_t fingerprint;
    int32_t symbols;
    uint8_t gap_bits, symbol_bits, entries;
} fewbits_coder;

typedef struct {
    const fewbits_coder *coder;
    uint64_t session, nonce;
    uint8_t key[32], keyed;
} fewbits_peer;

/* `key_every` and `heartbeat`, in steps, may be changed after the start. A heartbeat is 1 to 64. */
typedef struct {
    fewbits_peer peer;
    uint64_t steps, history, challenged;
    uint32_t key_every, heartbeat, gap, owed, missed, stale;
    uint8_t asked;
} fewbits_sender;

/* `timeout`, in steps, may be changed after the start. */
typedef struct {
    fewbits_peer peer;
    uint64_t confirmed, guessed, acted, offered, retired, asker, asked_at, old_step;
    int64_t applied;
    uint32_t timeout, quiet, late, old_at;
    uint8_t joined, wanting, old_frames;
} fewbits_receiver;

/* The state of the checks in NAME_link.c. See fewbits_lookout.h and fewbits_watchdog.h. */
typedef struct { uint8_t changes, repeats; } fewbits_repeats;
typedef struct { int32_t evidence; uint8_t started, stuck, was_far, restarted, restarts, calm, noisy; } fewbits_lookout;
typedef struct {
    uint64_t sum;
    uint32_t total, peak, measured, time_constant, hold, last_hold, age;
    int32_t evidence;
    uint8_t lost;
} fewbits_watchdog;

/* A sender's `unique` may be the same at every start; a new one saves a frame after a restart. With a
 * key, a receiver's must be random, or a boot counter times 2^32. `key` is NULL for no key. */
void fewbits_sender_start(fewbits_sender *, const fewbits_coder *, uint64_t unique, const uint8_t *key, size_t key_bytes);
void fewbits_receiver_start(fewbits_receiver *, const fewbits_coder *, uint64_t unique, const uint8_t *key, size_t key_bytes);

/* Take one step. Returns the bytes of the frame to send, or 0 for none. `y` is NULL if there is no
 * reading. `frame` may be written to even if there is none to send. */
size_t fewbits_send(fewbits_sender *, void *state, const void *y, uint8_t *frame);
int fewbits_sender_receive(fewbits_sender *, const uint8_t *frame, size_t bytes);

/* Send key frames until no history could reach back across this step, which none can hold. */
void fewbits_break_history(fewbits_sender *);

/* `state` is that of the last frame, and `guess` that of the last action. */
int fewbits_receive(fewbits_receiver *, void *state, void *guess, const uint8_t *frame, size_t bytes);
int fewbits_act(fewbits_receiver *, void *guess);

/* Call it after each action. Returns the bytes of a request to send back, or 0 for none. */
size_t fewbits_reply(fewbits_receiver *, uint8_t *frame);

/* For the small frames of a one-way design: take a key, and make a tag with it. */
void fewbits_meet(fewbits_peer *, const fewbits_coder *, const uint8_t *key, size_t key_bytes);
uint64_t fewbits_tag(const fewbits_peer *, const uint8_t *body, size_t bytes, uint64_t fingerprint, unsigned tag_bytes);

/* SLIP (RFC 1055), for a serial port. `out` needs room for 2 * bytes + 2. */
size_t fewbits_slip_wrap(const uint8_t *frame, size_t bytes, uint8_t *out);

/* Take one byte. Returns the length of the frame that it completes, or 0. Start `slip` at zero. */
typedef struct { size_t bytes; uint8_t escaped; } fewbits_slip;
size_t fewbits_slip_take(fewbits_slip *slip, uint8_t byte, uint8_t *frame, size_t room);

FEWBITS_END_C

#endif
