/* fewbits runtime: the table coder of a scalar plant, in integers only. MIT licence. */
#ifndef FEWBITS_TABLE_H
#define FEWBITS_TABLE_H

#include "fewbits.h"

FEWBITS_BEGIN_C

/* Every value saturates at plus or minus this. */
#define FEWBITS_LIMIT ((int64_t)1 << 46)
#define FEWBITS_TABLE_SNAPSHOT 25

/* The numbers that integral action keeps, and the bytes that it adds to a snapshot. */
#define FEWBITS_TABLE_MEMORY 11
#define FEWBITS_TABLE_MEMORY_SNAPSHOT 64

/* In place of a measurement: the sensor has none. */
#define FEWBITS_NO_READING INT64_MIN

/* mantissa / 2^(16 + shift). */
typedef struct { int32_t mantissa; uint8_t shift; } fewbits_factor;

/* Each array has a row a state. A row of near, far and shift has a last entry for a loss. */
typedef struct {
    const int16_t *thresholds, *levels, *scales;
    const int8_t *silent, *shifts, *lessons;
    const uint8_t *nears, *fars, *surprises, *shortfalls;
    uint16_t states;
    uint8_t cells, symbols, flat, guarded, adaptive;
    fewbits_factor a, gain, filter_gain;
    int64_t reference, offset, drift, lowest, highest;
    /* Whether a state holds its own offset, for the setpoint. Designs of release 0.1 leave it 0. */
    uint8_t movable;
    const struct fewbits_table_integral *integral; /* Null without integral action. */
} fewbits_table;

typedef struct {
    int64_t prediction, error, action, offset;
    int32_t learnt;
    int16_t zoom;
    uint8_t index, evidence, alarm;
    int8_t side;
} fewbits_table_state;

/* Integral action is reached only through a design's pointers, so that a linker can leave it out. */
struct fewbits_table_integral {
    int64_t (*act)(const fewbits_table *, fewbits_table_state *, int64_t correction, int64_t wanted, int score);
    void (*aim)(const fewbits_table *, fewbits_table_state *, int64_t offset);
    void (*save)(const fewbits_table_state *, uint8_t *out);
    int (*load)(const fewbits_table *, fewbits_table_state *, const uint8_t *in);
    fewbits_factor meaning, learning, following;
    int64_t haste, plain, reach, alarm, sure, leak, patience;
};
int64_t fewbits_table_integral_act(const fewbits_table *, fewbits_table_state *, int64_t correction, int64_t wanted, int score);
void fewbits_table_integral_aim(const fewbits_table *, fewbits_table_state *, int64_t offset);
void fewbits_table_integral_save(const fewbits_table_state *, uint8_t *out);
int fewbits_table_integral_load(const fewbits_table *, fewbits_table_state *, const uint8_t *in);

/* The arguments are a fewbits_table and a fewbits_table_state. `y` points to an int64_t. */

/* The symbol for a measurement. The step is not over until fewbits_table_advance. */
int32_t fewbits_table_choose(const void *design, void *state, const void *y);

/* End a step, and set state->action. A symbol that the step cannot carry counts as lost. */
void fewbits_table_advance(const void *design, void *state, int32_t symbol);

/* Hold a state this many units from the design's own, from the next step on. */
void fewbits_table_aim(const void *design, void *state, int64_t x);

/* Add to the action a share of those that were missed, and return it. */
int64_t fewbits_table_mend(const void *design, void *state, int64_t owed);

/* Whether the plant is far from where it should be. */
int fewbits_table_alarmed(const void *design, const void *state);

/* All that a controller needs to take over. Loading returns 0, and changes nothing, if invalid. */
void fewbits_table_save(const void *design, const void *state, uint8_t *out);
int fewbits_table_load(const void *design, void *state, const uint8_t *in, uint64_t steps);

/* What is usual for a design, for the checks of its live link. */
typedef struct {
    int64_t usual_miss, usual_innovation, origin, target, rest;
    uint32_t spread;
    fewbits_factor share;
    int16_t zoom;
    uint8_t row;
} fewbits_table_gauge;

/* The size of a reading less its prediction, in sixteenths of the usual one. */
uint32_t fewbits_table_miss(const fewbits_table *, const fewbits_table_gauge *, const fewbits_table_state *, const int64_t *y);

/* Make a sensor's state predict this reading, with the belief of the steady state. If it is far
 * off `again`, integral action takes the miss for its bias. */
void fewbits_table_restart(const fewbits_table *, const fewbits_table_gauge *, fewbits_table_state *, const int64_t *y, int again);

/* What distances are measured from at a setpoint, or with NULL at the design's own. */
void fewbits_table_target(const fewbits_table *, const fewbits_table_gauge *, const int64_t *setpoint, int64_t *target);

/* What a step shows, whose state had been `predicted` a step before. With `stated`, sizes are those of
 * the stated noise, and not of the learnt one. */
void fewbits_table_sight(const fewbits_table *, const fewbits_table_gauge *, fewbits_table_state *, const int64_t *predicted, const int64_t *target, int stated, fewbits_sight *);

/* Take on the offset that explains the sensor's action. Returns how it compares with our `own`.
 * With integral action it changes nothing, and returns whether the sensor has been given a setpoint. */
int fewbits_table_follow(const fewbits_table *, const fewbits_table_gauge *, fewbits_table_state *, const int64_t *own, int told);

FEWBITS_END_C

#endif
