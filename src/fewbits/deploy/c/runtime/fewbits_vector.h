/* fewbits runtime: the coder of a vector plant, in IEEE floating point. MIT licence. */
#ifndef FEWBITS_VECTOR_H
#define FEWBITS_VECTOR_H

#include <float.h>

#include "fewbits.h"

FEWBITS_BEGIN_C

/* Define FEWBITS_SINGLE for every file of a program to compute in floats. Where a double has four
 * bytes, as on an AVR, that is so already. Stored values saturate at plus or minus the limit, so
 * that products stay finite. */
#ifdef FEWBITS_SINGLE
typedef float fewbits_real;
#define fewbits_vector_start fewbits_vector_start_single /* So that a mix does not link. */
#else
typedef double fewbits_real;
#endif
#if defined(FEWBITS_SINGLE) || DBL_MANT_DIG == 24
#define FEWBITS_NARROW 1
#define FEWBITS_VECTOR_LIMIT 1e18f
#else
#define FEWBITS_NARROW 0
#define FEWBITS_VECTOR_LIMIT 1e100
#endif

/* As fewbits_are_finite. */
static inline int fewbits_reals_are_finite(const fewbits_real *y, size_t count)
{
#ifdef FEWBITS_SINGLE
    union { float real; uint32_t bits; } word;
    for (; count > 0; count--) {
        word.real = *y++;
        if ((word.bits >> 23 & 0xFFu) == 0xFFu) return 0;
    }
    return 1;
#else
    return fewbits_are_finite(y, count);
#endif
}

/* The reals of a snapshot and of a whole state, for n states, m inputs and k cuts. */
#define FEWBITS_VECTOR_SHARED(n, m, k) (2 * (n) * (n) + (k) * (n) + 2 * (n) + (m) + 4)
#define FEWBITS_VECTOR_STATE(n, m, k) (2 * FEWBITS_VECTOR_SHARED(n, m, k) + (n) * (n) + 5 * (n) + (m) + 1)

/* The reals that integral action adds to a snapshot, and to a state. */
#define FEWBITS_VECTOR_MEMORY_SHARED(n, m) (2 * (n) + 4 * (m) + 2)
#define FEWBITS_VECTOR_MEMORY(n, m) (FEWBITS_VECTOR_MEMORY_SHARED(n, m) + 2 * (n) + (m))

/* Matrices are stored row by row. A part has 3 rows of `menu`: start, cells and skews. */
typedef struct {
    size_t states, inputs, outputs, cuts, parts, direction_count, early_steps;
    int32_t symbols;
    int guarded, adaptive;
    fewbits_real send_rate;
    const fewbits_real *a, *b, *c, *drift, *bias, *lowest, *highest, *gain, *offset;
    const fewbits_real *filter_gains, *news, *weight, *directions, *cells, *first;
    const size_t *menu;
    /* For the coder whose modes take turns; otherwise null. See fewbits_turns.h. */
    const struct fewbits_scheme *scheme;
    const struct fewbits_turns *turns;
    fewbits_real focus;
    /* A row an input: what each output's setpoint adds to the offset, and then the rest of it. */
    const fewbits_real *steering;
    const struct fewbits_vector_integral *integral; /* Null without integral action. */
    int heavy_tails; /* Whether a cut rescales the belief in other directions. 0 in earlier releases. */
} fewbits_vector;

/* Integral action is reached only through a design's pointers, so that a linker can leave it out. */
struct fewbits_vector_integral {
    void (*act)(const fewbits_vector *, fewbits_real *state, fewbits_real scale);
    void (*aim)(const fewbits_vector *, fewbits_real *state, const fewbits_real *offset);
    void (*resume)(const fewbits_vector *, fewbits_real *state);
    const fewbits_real *meaning, *cancelling, *whitening, *showing, *passing;
    fewbits_real learning, following, haste, plain, reach, alarm, sure, leak, patience;
};
void fewbits_vector_integral_act(const fewbits_vector *, fewbits_real *state, fewbits_real scale);
void fewbits_vector_integral_aim(const fewbits_vector *, fewbits_real *state, const fewbits_real *offset);
void fewbits_vector_integral_resume(const fewbits_vector *, fewbits_real *state);

/* The arguments are a fewbits_vector and an array of reals, which starts with the action. */

void fewbits_vector_start(const void *design, void *state);

/* As for the table coder. `y` points to the outputs; one that is not a number brings no news. */
int32_t fewbits_vector_choose(const void *design, void *state, const void *y);
void fewbits_vector_advance(const void *design, void *state, int32_t symbol);
void fewbits_vector_aim(const void *design, void *state, const fewbits_real *setpoint);
int fewbits_vector_alarmed(const void *design, const void *state);
void fewbits_vector_save(const void *design, const void *state, uint8_t *out);
int fewbits_vector_load(const void *design, void *state, const uint8_t *in, uint64_t steps);

FEWBITS_END_C

#endif
