/* fewbits runtime: the vector coder whose modes take turns. A design's own source includes it, so
 * every vector design links the same files. It follows the Python one. MIT licence. */
#ifndef FEWBITS_TURNS_H
#define FEWBITS_TURNS_H

#include "fewbits_linear.h"

$constants

enum { UPPER, LEVEL, DEVIATION, PROBABILITY, GRADE, SOFT_SIDE, SCORE, COLUMNS };
enum { CORE, BLUR, FRESH, GROWTH, SHAPE, FACING, RUN_ODDS, TURN };

/* A packet's first cut has `count` cells, from row `start`, or `strict_start` for a trigger in
 * debt. The cuts in two that follow it start at row 0. */
struct fewbits_turns {
    const real *modes, *axes, *pairs;
    const int16_t *cells;
    size_t start, strict_start, halvings;
    int32_t count;
    real least, damping;
};

/* A belief has its directions in `cov`, its spreads in `far_cov` and its parts in `leans`. */
#define PART(field, index) b->leans[(field) * n + (index)]
#define CELL(cell, column) ((real)cells[(cell) * COLUMNS + (column)] / UNITS)

static size_t neediest(const belief *b, const real *prices, int guarded, size_t n)
{
    size_t best = 0, i;
    real most = 0;
    for (i = 0; i < n; i++) {
        real variance = PART(CORE, i) + PART(BLUR, i);
        real stale = PART(GROWTH, i) * variance / within(PART(FRESH, i), QUIET * variance, LIMIT);
        real gain = prices[i] * variance * (1 + stale / 2);
        if (guarded && PART(RUN_ODDS, i) < UNLIKELY) return i;
        if (gain > most * (1 + TIE)) {
            best = i;
            most = gain;
        }
    }
    return best;
}

static size_t book(const belief *b, size_t i, size_t n)
{
    size_t blur = 0;
    real limit = PART(CORE, i) * LEAST_BLUR * root(BLUR_STEP);
    for (; blur < BLURS - 1 && PART(BLUR, i) > limit; blur++) limit *= BLUR_STEP;
    return (size_t)within(PART(SHAPE, i), 0, GRADES - 1) * BLURS + blur;
}

/* Narrow a part to one of its cells, and return the correction to it. */
static real cut(const fewbits_vector *d, belief *b, size_t i, const int16_t *cells, int32_t cell, int32_t last, real *score)
{
    size_t n = d->states, j;
    real deviation = root(PART(CORE, i) + PART(BLUR, i)), facing = PART(FACING, i);
    real level = CELL(cell, LEVEL), left = CELL(cell, DEVIATION), taught = CELL(cell, SCORE);
    real odds = cell == last ? PART(RUN_ODDS, i) : 1;
    PART(RUN_ODDS, i) = cell == 0 || cell == last ? within(odds * CELL(cell, PROBABILITY), UNLIKELY / 2, 1) : 1;
    PART(SHAPE, i) = CELL(cell, GRADE);
    PART(FACING, i) = facing * CELL(cell, SOFT_SIDE);
    if (d->guarded && odds < UNLIKELY) {
        left = ZOOM * (level - CELL(cell - 1, UPPER));
        level = CELL(cell - 1, UPPER) + left;
        taught = ESCAPE_SCORE;
        PART(SHAPE, i) = 0;
        for (j = 0; j < n; j++) PART(BLUR, j) += (ZOOM * ZOOM - 1) * (PART(CORE, j) + PART(BLUR, j));
    }
    PART(CORE, i) = (deviation * left) * (deviation * left);
    PART(BLUR, i) = 0;
    *score += taught;
    return facing * deviation * level;
}

static int32_t take_turns(const fewbits_vector *d, belief *b, room *r, int32_t symbol, const real *error, real *score)
{
    const struct fewbits_turns *t = d->turns;
    size_t n = d->states, cuts, i, j;
    int32_t sent = 0, radix = 1;
    real *prices = r->spread, *found = r->far_spread, *debt = b->numbers + DEBT;
    for (i = 0; i < n; i++) {
        times(r->row, d->weight, b->far_cov + i * n, n, n);
        prices[i] = dot(r->row, b->far_cov + i * n, n);
        found[i] = 0;
    }
    for (cuts = 0; cuts <= t->halvings; cuts++) {
        int32_t count = cuts ? 2 : t->count, silent = cuts || !(d->send_rate > 0) ? -1 : count / 2, cell = 0;
        size_t start = cuts ? 0 : *debt > OVERDRAFT ? t->strict_start : t->start;
        const int16_t *cells;
        i = neediest(b, prices, d->guarded, n);
        cells = t->cells + (start + book(b, i, n) * (size_t)count) * COLUMNS;
        if (error) {
            real along = PART(FACING, i) * (dot(b->cov + i * n, error, n) / b->numbers[LEARNT] - found[i]);
            real deviation = root(PART(CORE, i) + PART(BLUR, i));
            while (cell < count - 1 && along >= CELL(cell, UPPER) * deviation) cell++;
        } else {
            cell = cell_for(symbol, radix, count, silent);
        }
        sent += radix * symbol_of(cell, silent);
        radix *= count - (silent >= 0);
        found[i] += cut(d, b, i, cells, cell, count - 1, score);
        if (silent >= 0) *debt = owed(*debt, cell != silent, d->send_rate);
        if (cell == silent) break;
    }
    for (i = 0; i < n; i++)
        for (j = 0; j < n; j++) r->correction[j] += found[i] * b->far_cov[i * n + j];
    return sent;
}

/* Turn each complex pair on by a step. */
static void turn(const real *pairs, belief *b, size_t n)
{
    size_t i;
    for (i = 0; i < n; i++) {
        const real *block = pairs + 2 * i;
        real cosine, sine, size;
        if (!(magnitude(block[1]) > 0)) continue;
        cosine = PART(TURN, i) * block[3] - PART(TURN, i + 1) * block[2];
        sine = PART(TURN, i + 1) * block[0] - PART(TURN, i) * block[1];
        size = root(cosine * cosine + sine * sine);
        PART(TURN, i) = cosine / size;
        PART(TURN, i + 1) = sine / size;
        i++;
    }
}

/* The modes or their axes, with each pair at its present angle. */
static void turned(real *out, const real *rows, const real *pairs, const belief *b, size_t n)
{
    size_t i, j;
    copy(out, rows, n * n);
    for (i = 0; i < n; i++) {
        if (!(magnitude(pairs[2 * i + 1]) > 0)) continue;
        for (j = i * n; j < i * n + n; j++) {
            out[j] = PART(TURN, i) * rows[j] + PART(TURN, i + 1) * rows[j + n];
            out[j + n] = PART(TURN, i) * rows[j + n] - PART(TURN, i + 1) * rows[j];
        }
        i++;
    }
}

/* Gram-Schmidt on the modes, with the next covariance as the inner product. */
static void predict_parts(const fewbits_vector *d, belief *b, room *r, const real *news)
{
    const struct fewbits_turns *t = d->turns;
    size_t n = d->states, i, j, k;
    real *directions = b->cov, *spreads = b->far_cov, *shares = r->matrix;
    real *variances = r->spread, *weighted = r->far_spread, caution = root(root(t->damping));
    turn(t->pairs, b, n);
    turned(directions, t->modes, t->pairs, b, n);
    for (j = 0; j < n; j++) {
        variances[j] = PART(CORE, j) + PART(BLUR, j);
        times(r->row, d->a, spreads + j * n, n, n);
        for (i = 0; i < n; i++) shares[i * n + j] = dot(directions + i * n, r->row, n);
    }
    turned(spreads, t->axes, t->pairs, b, n);
    for (i = 0; i < n; i++) {
        real fresh = t->least, stretch = shares[i * n + i], noise, total;
        times(r->row, news, directions + i * n, n, n);
        for (k = 0; k < n; k++) {
            weighted[k] = shares[i * n + k] * variances[k];
            if (k != i) fresh += weighted[k] * shares[i * n + k];
            if (k > i) weighted[k] = 0;
        }
        noise = within(dot(r->row, directions + i * n, n), 0, LIMIT);
        total = dot(weighted, shares + i * n, n) + t->damping * (noise + t->least);
        PART(GROWTH, i) = stretch * stretch;
        PART(FRESH, i) = caution * fresh + noise;
        PART(CORE, i) *= PART(GROWTH, i);
        PART(BLUR, i) = PART(BLUR, i) * PART(GROWTH, i) + PART(FRESH, i);
        if (stretch < -TIE) PART(FACING, i) = -PART(FACING, i);
        for (j = i + 1; j < n; j++) {
            real common = (t->damping * dot(directions + j * n, r->row, n) + dot(shares + j * n, weighted, n)) / total;
            for (k = 0; k < n; k++) {
                directions[j * n + k] -= common * directions[i * n + k];
                shares[j * n + k] -= common * shares[i * n + k];
                spreads[i * n + k] += common * spreads[j * n + k];
            }
        }
    }
    copy(directions, directions, (2 * n + d->cuts) * n); /* The whole belief, within its limits. */
}

static int on_a_run(const fewbits_vector *d, const belief *b)
{
    size_t n = d->states, i;
    for (i = 0; i < n; i++)
        if (PART(RUN_ODDS, i) < UNLIKELY) return 1;
    return 0;
}

static const struct fewbits_scheme by_turns = {take_turns, predict_parts, on_a_run};

#endif
