/* fewbits runtime: what the two vector coders share. It is not for programs to include. MIT licence. */
#ifndef FEWBITS_LINEAR_H
#define FEWBITS_LINEAR_H

#include "fewbits_vector.h"

$constants

typedef char doubles_have_eight_bytes[sizeof(double) == 8 ? 1 : -1];
typedef union { double real; uint64_t bits; } word;

enum { ODDS, ALARM_AT, DEBT, LEARNT };

/* Every stored value saturates at plus or minus this, so that products stay finite. */
#define LIMIT 1e100

/* The part of a state that both ends share. */
typedef struct { double *action, *prediction, *far, *numbers, *cov, *far_cov, *leans; } belief;

/* The rest: the sensor's error, the step, and room to work. */
typedef struct { double *trial, *error, *step, *correction, *spread, *far_spread, *row, *matrix, *offset; } room;

struct fewbits_scheme {
    /* Take a symbol into a belief and into r->correction; with `error`, first find it. */
    int32_t (*exchange)(const fewbits_vector *, belief *, room *r, int32_t symbol, const double *error, double *score);
    /* Carry a belief to the next step, whose noise has the covariance `news`. */
    void (*predict)(const fewbits_vector *, belief *, room *, const double *news);
    int (*alarmed)(const fewbits_vector *, const belief *);
};

/* What is not a number comes out as `lowest`. */
static inline double within(double x, double lowest, double highest)
{
    return x >= highest ? highest : x > lowest ? x : lowest;
}

static inline double magnitude(double x) { return x < 0 ? -x : x; }

static inline double root(double x)
{
    word guess;
    int round;
    guess.real = x = within(x, 1e-300, 1e300);
    guess.bits = (guess.bits >> 1) + ((uint64_t)0x1FF7A3BE << 32);
    for (round = 0; round < 4; round++) guess.real = (guess.real + x / guess.real) / 2;
    return guess.real;
}

static inline double dot(const double *x, const double *y, size_t n)
{
    double total = 0;
    while (n-- > 0) total += *x++ * *y++;
    return total;
}

static inline void times(double *out, const double *matrix, const double *x, size_t rows, size_t n)
{
    for (; rows > 0; rows--, matrix += n) *out++ = dot(matrix, x, n);
}

static inline void copy(double *to, const double *from, size_t count)
{
    while (count-- > 0) *to++ = within(*from++, -LIMIT, LIMIT);
}

/* An event trigger's debt in packets, a step later. */
static inline double owed(double debt, int sent, double send_rate)
{
    return within(debt + sent - send_rate, -MOST_DEBT, MOST_DEBT);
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
