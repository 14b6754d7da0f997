/* fewbits runtime: the two ends of a one-way link. MIT licence. */
#ifndef FEWBITS_ONE_WAY_H
#define FEWBITS_ONE_WAY_H

#include "fewbits.h"

FEWBITS_BEGIN_C

/* The doubles of a controller for n states, m inputs and k channels; its rings have r and s places. */
#define FEWBITS_ONE_WAY_LAWS 21
#define FEWBITS_ONE_WAY_STATE(n, m, k, r, s) \
    ((m) + ((r) + 2) * FEWBITS_ONE_WAY_LAWS * (1 + (n) + (n) * (n)) + FEWBITS_ONE_WAY_LAWS * ((n) + 2) + \
     (1 + (n) + (n) * (n)) + (n) + (r) + (s) * (1 + 2 * (k) + (m)) + (m) + (k))

/* Matrices are stored row by row. */
typedef struct {
    size_t states, inputs, outputs, channels, slot_count;
    const double *probes, *scales, *fine, *bands;
    const int32_t *levels;
    const uint8_t *slots;
    double rate, fading, moving;
    int32_t symbols, heartbeat, marks;
    const double *steering, *aims;
    /* NULL, or a radio's budget: for each of three buckets, what a step adds, what a frame takes, and
     * the most that it holds. Then the same for frames with a key's tag. */
    const int32_t *buckets;
    /* Only the controller reads the rest. */
    const double *a, *b, *drift, *noise, *first, *state_probes, *blurs, *biases, *gain, *lowest, *highest;
    double flip, unheard;
    int32_t delay, window;
    uint8_t guarded;
} fewbits_one_way;

typedef struct {
    double credit, memory;
    int32_t quiet, mark, saved[3];
    size_t slot;
    uint8_t frames, parity, keyed;
} fewbits_sensor;

/* Steps are counted from the present one, so no counter grows. `timeout` may be changed. */
typedef struct {
    uint32_t timeout, quiet;
    int32_t mark, shift, proposed, streak, redo, newest, late;
    size_t belief, place;
} fewbits_clock;

/* `centres` has one double a channel. */
void fewbits_sensor_start(const fewbits_one_way *, fewbits_sensor *, double *centres, int keyed);

/* Take a step. Returns its symbol, or FEWBITS_SILENT; with y NULL, FEWBITS_LOST. `mark` gets the
 * frame's mark; for a bare symbol, give NULL. */
int32_t fewbits_sense(const fewbits_one_way *, fewbits_sensor *, const double *centres, const double *y, int32_t *mark);

/* Write rows `first` to `first + count` of the offsets and the centres that hold a setpoint. */
void fewbits_one_way_aim(const fewbits_one_way *, const double *setpoint, size_t first, size_t count, double *out);

/* The controller. Its state starts with the action, and then the offsets and the centres. */
void fewbits_one_way_start(const fewbits_one_way *, fewbits_clock *, double *state);

/* How many steps later than the quickest a frame is, by its mark modulo `marks`; or -1. */
int32_t fewbits_lateness(const fewbits_one_way *, fewbits_clock *, int32_t mark, int32_t marks);

/* Take a symbol that is so many steps late. Returns whether it was of use. */
int fewbits_hear(const fewbits_one_way *, fewbits_clock *, double *state, int32_t symbol, int32_t mark, int32_t late);

/* End a step. After the time-out, the action is zero or the nearest within the limits. */
void fewbits_one_way_act(const fewbits_one_way *, fewbits_clock *, double *state);

FEWBITS_END_C

#endif
