/* fewbits runtime: the two ends of a one-way link. MIT licence. */
#ifndef FEWBITS_ONE_WAY_H
#define FEWBITS_ONE_WAY_H

#include "fewbits.h"

FEWBITS_BEGIN_C

/* The doubles of a controller for n states, m inputs and k channels; its rings have r and s places. */
#define FEWBITS_ONE_WAY_LAWS 21
#define FEWBITS_ONE_WAY_RIVALS(r) ((r) > 1 ? ${most_rivals}u : ${most_bare_rivals}u)
#define FEWBITS_ONE_WAY_WATCH(k) (8 + 3 * (k))
#define FEWBITS_ONE_WAY_STATE(n, m, k, r, s) \
    ((((r) + 1) * FEWBITS_ONE_WAY_LAWS + FEWBITS_ONE_WAY_RIVALS(r) + 2) * (1 + (n) + (n) * (n)) + \
     FEWBITS_ONE_WAY_LAWS * ((n) + 1) + FEWBITS_ONE_WAY_RIVALS(r) * (4 + (m) + (k)) + FEWBITS_ONE_WAY_WATCH(k) + \
     ((r) > 1 ? 4 * (r) : 1) + (s) * (1 + 2 * (k) + 2 * (m)) + 2 * (n) + 3 * (m) + 3 * (k))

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
    /* The plant's own states, and the loads that follow them; the lateness that is allowed for; and
     * how the loop behaves while its model is right. A design that an earlier release exported has
     * zeros here, and runs with no watchdog. */
    size_t plant_states, loads;
    int32_t allowed;
    const double *corrections, *uncertainty, *reach, *controlled, *uncontrolled;
    double gap, patience, wandering;
    uint8_t stable;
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
    int32_t mark, shift, proposed, modulus, redo, newest, late, judged, judged_late, settled;
    size_t belief, place;
    uint16_t hearing;
    uint8_t restart, agrees, rivals, redated, tracking, upset, stage;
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
int32_t fewbits_date(const fewbits_one_way *, fewbits_clock *, double *state, int32_t symbol, int32_t mark, int32_t marks);

/* As fewbits_date, by the mark alone. The C of earlier releases calls it. */
int32_t fewbits_lateness(const fewbits_one_way *, fewbits_clock *, int32_t mark, int32_t marks);

/* The lateness of a frame that was measured this many steps ago. It is negative for an early one. */
int32_t fewbits_dated_by_age(const fewbits_one_way *, fewbits_clock *, int32_t age);

/* Take a symbol that is so many steps late. Returns whether it was of use. */
int fewbits_hear(const fewbits_one_way *, fewbits_clock *, double *state, int32_t symbol, int32_t mark, int32_t late);

/* End a step. After the time-out, or once control does harm, the action is zero or the nearest
 * within the limits. */
void fewbits_one_way_act(const fewbits_one_way *, fewbits_clock *, double *state);

/* Whether the readings keep contradicting the model, or the sensor cannot follow the setpoint. */
int fewbits_one_way_lost_track(const fewbits_one_way *, const fewbits_clock *, const double *state);

FEWBITS_END_C

#endif
