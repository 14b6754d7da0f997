/* fewbits runtime: what the two vector coders share. It is not for programs to include. MIT licence. */
#ifndef FEWBITS_LINEAR_H
#define FEWBITS_LINEAR_H

#include "fewbits_vector.h"

$constants

typedef fewbits_real real;

/* A constant for reals of eight bytes, and its stand-in for those of four. */
#if FEWBITS_NARROW
#define BY_WIDTH(wide, narrow) ((real)(narrow))
typedef union { real value; uint32_t bits; } word;
#else
#define BY_WIDTH(wide, narrow) (wide)
typedef union { real value; uint64_t bits; } word;
#endif
typedef char reals_have_the_width_assumed[sizeof(real) == (FEWBITS_NARROW ? 4 : 8) ? 1 : -1];

enum { ODDS, ALARM_AT, DEBT, LEARNT };

#define LIMIT FEWBITS_VECTOR_LIMIT
#define VAST BY_WIDTH(1e300, 1e37)
#define HALF ((real)0.5)

/* The part of a state that both ends share. */
typedef struct { real *action, *prediction, *far, *numbers, *cov, *far_cov, *leans; } belief;

/* The rest: the sensor's error, the step, and room to work. */
typedef struct { real *trial, *error, *step, *correction, *spread, *far_spread, *row, *matrix, *offset; } room;

struct fewbits_scheme {
    /* Take a symbol into a belief and into r->correction; with `error`, first find it. */
    int32_t (*exchange)(const fewbits_vector *, belief *, room *r, int32_t symbol, const real *error, real *score);
    /* Carry a belief to the next step, whose noise has the covariance `news`. */
    void (*predict)(const fewbits_vector *, belief *, room *, const real *news);
    int (*alarmed)(const fewbits_vector *, const belief *);
};

/* What is not a number comes out as `lowest`. */
static inline real within(real x, real lowest, real highest)
{
    return x >= highest ? highest : x > lowest ? x : lowest;
}

static inline real magnitude(real x) { return x < 0 ? -x : x; }

static inline real root(real x)
{
    word guess;
    int round;
    guess.value = x = within(x, BY_WIDTH(1e-300, 1e-37), VAST);
#if FEWBITS_NARROW
    guess.bits = (guess.bits >> 1) + 0x1FBD1DF5u;
#else
    guess.bits = (guess.bits >> 1) + ((uint64_t)0x1FF7A3BE << 32);
#endif
    for (round = 0; round < 4 - FEWBITS_NARROW; round++) guess.value = (guess.value + x / guess.value) / 2;
    return guess.value;
}

/* Most of a step is spent in these two. No size is 0, and a test at the end makes the shortest loop. */
static inline real dot(const real *x, const real *y, size_t n)
{
    real total = 0;
    do total += *x++ * *y++;
    while (--n > 0);
    return total;
}

static inline void times(real *out, const real *matrix, const real *x, size_t rows, size_t n)
{
    do {
        const real *entry = x, *end = x + n;
        real total = 0;
        do total += *matrix++ * *entry++;
        while (entry != end);
        *out++ = total;
    } while (--rows > 0);
}

static inline void copy(real *to, const real *from, size_t count)
{
    while (count-- > 0) *to++ = within(*from++, -LIMIT, LIMIT);
}

/* An event trigger's debt in packets, a step later. */
static inline real owed(real debt, int sent, real send_rate)
{
    return within(debt + (real)sent - send_rate, -MOST_DEBT, MOST_DEBT);
}

/* Symbols count the cells from the left, passing over the silent one, which is -1 if there is none. */
static inline int32_t symbol_of(int32_t cell, int32_t silent)
{
    return cell == silent ? FEWBITS_SILENT : cell - (silent >= 0 && silent < cell);
}

/* The cell that one digit of a packet names. */
static inline int32_t cell_for(int32_t symbol, int32_t radix, int32_t count, int32_t silent)
{
    int32_t digit = symbol / radix % (count - (silent >= 0));
    return symbol == FEWBITS_SILENT ? silent : digit + (silent >= 0 && silent <= digit);
}

#endif
