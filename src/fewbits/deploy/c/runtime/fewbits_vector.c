/* fewbits runtime: the coder of a vector plant. It follows the Python one but for rounding, which
 * dies out. Do not compile it with -ffast-math. MIT licence. */
#include "fewbits_linear.h"

$constants

enum { UPPER, LEVEL, VARIANCE, PROBABILITY, LEAN, SCORE, SILENT_CELL, COLUMNS };

/* The cells are the bulk of a design, so they are FEWBITS_IN_FLASH. */
#ifdef __AVR__
#define ENTRY(x) pgm_read_float(&(x))
#else
#define ENTRY(x) (x)
#endif

static size_t shared(const fewbits_vector *d) { return FEWBITS_VECTOR_SHARED(d->states, d->inputs, d->cuts); }

static belief belief_at(const fewbits_vector *d, real *at)
{
    size_t n = d->states;
    belief b;
    b.action = at;
    b.prediction = b.action + d->inputs;
    b.far = b.prediction + n;
    b.numbers = b.far + n;
    b.cov = b.numbers + 4;
    b.far_cov = b.cov + n * n;
    b.leans = b.far_cov + n * n;
    return b;
}

static room room_of(const fewbits_vector *d, real *state)
{
    room r;
    r.trial = state + shared(d);
    r.error = r.trial + shared(d);
    r.step = r.error + d->states;
    r.correction = r.step + 1;
    r.spread = r.correction + d->states;
    r.far_spread = r.spread + d->states;
    r.row = r.far_spread + d->states;
    r.matrix = r.row + d->states;
    r.offset = r.matrix + d->states * d->states;
    return r;
}

/* cov += factor x x'. */
static void add_outer(real *cov, real factor, const real *x, size_t n)
{
    size_t i;
    for (i = 0; i < n; i++) {
        const real own = x[i], *other = x;
        real *entry = cov + i * n, *mirror = cov + i;
        do {
            *entry += factor * (own * *other);
            *mirror = *entry++;
            mirror += n;
        } while (++other <= x + i);
    }
}

static void multiply(real *x, real factor, size_t count)
{
    do *x++ *= factor;
    while (--count > 0);
}

/* x = a x. */
static void carry(const fewbits_vector *d, real *x, room *r)
{
    times(r->row, d->a, x, d->states, d->states);
    copy(x, r->row, d->states);
}

/* cov = a cov a'. */
static void carry_cov(const fewbits_vector *d, real *cov, room *r)
{
    size_t n = d->states, i, j;
    for (i = 0; i < n; i++) times(r->matrix + i * n, cov, d->a + i * n, n, n);
    for (i = 0; i < n; i++) {
        for (j = 0; j <= i; j++)
            cov[i * n + j] = cov[j * n + i] = within(dot(r->matrix + i * n, d->a + j * n, n), -LIMIT, LIMIT);
        cov[i * n + i] = within(cov[i * n + i] * (1 + BY_WIDTH(1e-13, 1e-7)), BY_WIDTH(1e20, 1e6) * LEAST_VARIANCE, LIMIT);
    }
}

/* The deviation along a direction; and in `spread`, the mean error at one such deviation. */
static real spread_along(real *spread, const real *cov, const real *direction, size_t n)
{
    real variance, deviation;
    size_t i;
    times(spread, cov, direction, n, n);
    variance = dot(spread, direction, n);
    deviation = root(variance > LEAST_VARIANCE ? variance : LEAST_VARIANCE);
    for (i = 0; i < n; i++) spread[i] = variance > LEAST_VARIANCE ? spread[i] / deviation : 0;
    return deviation;
}

/* x' weight x, from the lower triangle. */
static real cost_of(const fewbits_vector *d, const real *x)
{
    const real *row = d->weight;
    real total = 0;
    size_t rows = 0;
    do {
        const real *weight = row, *entry = x;
        size_t left = ++rows;
        real sum = 0, diagonal;
        do sum += diagonal = *weight++ * *entry++;
        while (--left > 0);
        total += entry[-1] * (sum + sum - diagonal);
        row += d->states;
    } while (rows < d->states);
    return total;
}

static const real *costliest(const fewbits_vector *d, const real *cov, room *r)
{
    const real *best = d->directions, *direction = best;
    real most = 0, margin = 1 + (d->heavy_tails ? WIDE_TIE : TIE);
    size_t n = d->states, k;
    for (k = 0; k < d->direction_count; k++, direction += n) {
        real variance, cost;
        times(r->spread, cov, direction, n, n);
        variance = dot(r->spread, direction, n);
        cost = variance > LEAST_VARIANCE ? cost_of(d, r->spread) / variance : 0;
        if (cost > most * margin) {
            best = direction;
            most = cost;
        }
    }
    return best;
}

/* The skew along a direction. */
static real skew_along(const fewbits_vector *d, const real *lean, const real *direction, real deviation)
{
    size_t k;
    real skew = 0;
    for (k = 0; k < d->cuts; k++, lean += d->states) {
        real along = dot(lean, direction, d->states) / deviation;
        skew += along * along * along;
    }
    return skew;
}

/* Take a cut's direction out of the leans, and free the last row. With heavy tails, each skewed part
 * is also rescaled for an error found `level` deviations along it, and the weakest is dropped. */
static void cut_leans(const fewbits_vector *d, belief *b, const real *direction, real deviation, const real *spread, real level)
{
    size_t n = d->states, k, i;
    real *lean = b->leans, *dropped = lean, *next, least = VAST, negligible = TIE * cost_of(d, spread);
    for (k = 0; k < d->cuts; k++, lean += n) {
        real along = dot(lean, direction, n) / deviation, cost, factor;
        for (i = n; i-- > 0;) lean[i] -= along * spread[i];
        if (!d->heavy_tails) continue;
        cost = cost_of(d, lean);
        if (cost < negligible) cost = negligible;
        if (cost * (1 + WIDE_TIE) < least) {
            dropped = lean;
            least = cost;
        }
        factor = 1 + 2 * level / EXPONENTIAL * along;
        if (!(factor > NARROWEST)) factor = NARROWEST;
        add_outer(b->cov, (factor - 1) / (EXPONENTIAL * EXPONENTIAL), lean, n);
        multiply(lean, root(factor), n);
    }
    for (next = dropped + n; next < lean;) *dropped++ = *next++;
}

/* The squared cosine between two errors, by what they cost. */
static real share(const fewbits_vector *d, const real *x, const real *y)
{
    real xx = 0, xy = 0, yy = 0;
    size_t n = d->states, i;
    for (i = 0; i < n; i++) {
        real weighted = dot(d->weight + i * n, y, n);
        xx += x[i] * dot(d->weight + i * n, x, n);
        xy += x[i] * weighted;
        yy += y[i] * weighted;
    }
    return xy * xy / within(xx * yy, LEAST_VARIANCE, VAST);
}

static real below(real z) { return HALF + HALF * z / root(HALF_PI + z * z); }

/* Cut the guard's belief to one side of zero. */
static void learn(belief *b, real z, const real *spread, real side, size_t n)
{
    real shift;
    size_t i;
    z *= side;
    shift = (root(z * z + 4 / HALF_PI) - z) / 2 * root(within(2 * below(-z), 0, 1));
    for (i = 0; i < n; i++) b->far[i] += side * shift * spread[i];
    add_outer(b->far_cov, -shift * (shift + z), spread, n);
}

static int32_t exchange(const fewbits_vector *d, belief *b, room *r, int32_t symbol, const real *error, real *score)
{
    size_t n = d->states, part, i;
    int32_t sent = 0, radix = 1;
    real *odds = b->numbers + ODDS, *alarm = b->numbers + ALARM_AT, *debt = b->numbers + DEBT;
    for (part = 0; part < d->parts; part++) {
        const real *direction = costliest(d, b->cov, r), *spread = r->spread, *cells, *held;
        real deviation = spread_along(r->spread, b->cov, direction, n);
        real skew = skew_along(d, b->leans, direction, deviation);
        real z = dot(b->far, direction, n) / spread_along(r->far_spread, b->far_cov, direction, n);
        int telling = !(d->focus > 0) || share(d, spread, b->far) >= d->focus;
        int asking = d->guarded && telling && *odds > *alarm && magnitude(z) > SURE;
        const size_t *book = d->menu + 3 * (3 * part + (asking ? 1u : part == 0 && *debt > OVERDRAFT ? 2u : 0u));
        size_t grade = (size_t)within(magnitude(skew) / SKEW_STEP + HALF, 0, (real)(book[2] - 1));
        real facing = (asking ? z < 0 : grade > 0 && skew < 0) ? -1 : 1, side, level, lean;
        int32_t count = (int32_t)book[1], cell = 0, silent;
        int outer, escaped;

        cells = d->cells + (book[0] + grade * book[1]) * COLUMNS;
        silent = (int32_t)ENTRY(cells[SILENT_CELL]);
        if (error) {
            real along = facing * (dot(direction, error, n) / b->numbers[LEARNT] - dot(direction, r->correction, n));
            while (cell < count - 1 && along >= ENTRY(cells[cell * COLUMNS + UPPER]) * deviation) cell++;
        } else {
            cell = cell_for(symbol, radix, count, silent);
        }
        sent += radix * symbol_of(cell, silent);
        radix *= count - (silent >= 0);
        if (error && part + 1 == d->parts) break; /* The symbol is whole, and this belief only a copy. */
        if (silent >= 0) *debt = owed(*debt, cell != silent, d->send_rate);

        held = cells + cell * COLUMNS;
        level = ENTRY(held[LEVEL]);
        lean = ENTRY(held[LEAN]);
        side = cell ? facing : -facing;
        outer = cell == 0 || cell == count - 1;
        *score += ENTRY(held[SCORE]) * (count > 2 || asking || grade > 0 ? 1 : (real)((skew > TIE) - (skew < -TIE)));
        escaped = !(ENTRY(held[PROBABILITY]) > 0);
        cut_leans(d, b, direction, deviation, spread, escaped ? 0 : facing * level);
        if (escaped || (outer && !asking)) learn(b, z, r->far_spread, side, n);
        if (escaped) {
            real reach = magnitude(level) * deviation / within(magnitude(dot(b->far, direction, n)), BY_WIDTH(1e-150, 1e-18), LIMIT);
            if (d->heavy_tails) multiply(b->cov, EDGE * EDGE, n * n);
            for (i = 0; i < n * n; i++) b->cov[i] += reach * reach * b->far_cov[i];
            add_outer(b->cov, reach * reach / 4, b->far, n);
            spread = b->far;
            level = facing * reach;
            lean = level / 2;
            *odds = ALARM;
            *alarm = WARY;
        } else {
            real wider = 1;
            if (d->heavy_tails && d->guarded && telling && *odds > 1) {
                wider += WIDENING / (real)n * (*odds - 1) / (*odds + ALARM);
                multiply(b->cov, wider, n * n);
                multiply(b->leans, root(wider), d->cuts * n);
            }
            add_outer(b->cov, ENTRY(held[VARIANCE]) - wider, spread, n);
            if (asking) {
                *odds = root(*alarm);
                *alarm = within(*alarm * REASSURANCE, 0, ALARM);
            } else if (telling && outer) {
                *odds *= below(side * z) * (count > 2 ? 1 - INNER : 1) / ENTRY(held[PROBABILITY]);
            } else if (telling) {
                *odds *= INNER / (1 - ENTRY(cells[PROBABILITY]) - ENTRY(cells[(count - 1) * COLUMNS + PROBABILITY]));
            }
        }
        for (i = 0; i < n; i++) {
            r->correction[i] += facing * level * spread[i];
            b->leans[(d->cuts - 1) * n + i] = facing * lean * spread[i];
        }
        if (cell == silent) break;
    }
    return sent;
}

static void predict(const fewbits_vector *d, belief *b, room *r, const real *news)
{
    size_t n = d->states, i;
    real size;
    carry_cov(d, b->cov, r);
    for (i = 0; i < n * n; i++) b->cov[i] += news[i];
    for (i = 0; i < d->cuts; i++) carry(d, b->leans + i * n, r);
    if (!(b->numbers[ODDS] >= DISMISSED)) {
        for (i = 0; i < n; i++) b->far[i] = 0;
        copy(b->far_cov, b->cov, n * n);
        b->numbers[ODDS] = 1;
        return;
    }
    carry(d, b->far, r);
    carry_cov(d, b->far_cov, r);
    size = dot(b->far, b->far, n);
    for (i = 0; i < n; i++) size += b->far_cov[i * n + i];
    for (i = 0; i < n * n; i++) b->far_cov[i] /= size;
    size = root(size);
    for (i = 0; i < n; i++) b->far[i] /= size;
    b->numbers[ODDS] = within(b->numbers[ODDS], 0, 2 * ALARM);
}

static int alarmed(const fewbits_vector *d, const belief *b)
{
    (void)d;
    return b->numbers[ODDS] > b->numbers[ALARM_AT];
}

static const struct fewbits_scheme *scheme_of(const fewbits_vector *d)
{
    static const struct fewbits_scheme by_moments = {exchange, predict, alarmed};
    return d->scheme ? d->scheme : &by_moments;
}

void fewbits_vector_start(const void *design, void *state)
{
    const fewbits_vector *d = design;
    size_t i;
    size_t count = FEWBITS_VECTOR_STATE(d->states, d->inputs, d->cuts);
    if (d->integral) count += FEWBITS_VECTOR_MEMORY(d->states, d->inputs);
    for (i = 0; i < count; i++) ((real *)state)[i] = 0;
    copy(state, d->first, shared(d));
    copy(room_of(d, state).offset, d->offset, d->inputs);
}

void fewbits_vector_aim(const void *design, void *state, const real *setpoint)
{
    const fewbits_vector *d = design;
    room r = room_of(d, state);
    real *offset = d->integral ? r.trial : r.offset;
    const real *row = d->steering;
    size_t i;
    for (i = 0; i < d->inputs; i++, row += d->outputs + 1)
        offset[i] = within(dot(row, setpoint, d->outputs) + row[d->outputs], -LIMIT, LIMIT);
    if (d->integral) d->integral->aim(d, state, offset);
}

int32_t fewbits_vector_choose(const void *design, void *state, const void *y)
{
    const fewbits_vector *d = design;
    room r = room_of(d, state);
    belief b = belief_at(d, r.trial);
    size_t n = d->states, i, j;
    const real *gain = d->filter_gains + (size_t)*r.step * n * d->outputs, *from = state;
    real score = 0, *to = r.trial;

    do *to++ = *from++;
    while (from < r.trial);
    for (i = 0; i < n; i++) {
        r.row[i] = b.prediction[i] + r.error[i];
        r.correction[i] = 0;
    }
    for (j = 0; j < d->outputs; j++) {
        real surprise = ((const real *)y)[j] - d->bias[j] - dot(d->c + j * n, r.row, n);
        if (!(surprise < 0 || surprise > 0)) continue;
        for (i = 0; i < n; i++) r.error[i] += gain[i * d->outputs + j] * within(surprise, -LIMIT, LIMIT);
    }
    return scheme_of(d)->exchange(d, &b, &r, 0, r.error, &score);
}

void fewbits_vector_advance(const void *design, void *state, int32_t symbol)
{
    const fewbits_vector *d = design;
    room r = room_of(d, state);
    belief b = belief_at(d, state);
    size_t n = d->states, i;
    real score = 0, *learnt = b.numbers + LEARNT;
    int arrived = symbol == FEWBITS_SILENT ? d->send_rate > 0 : symbol >= 0 && symbol < d->symbols;
    int widening = d->integral && !d->adaptive && arrived;

    for (i = 0; i < n; i++) r.correction[i] = 0;
    if (arrived) scheme_of(d)->exchange(d, &b, &r, symbol, NULL, &score);
    for (i = 0; i < n; i++) {
        b.prediction[i] += r.correction[i] *= *learnt;
        r.error[i] -= r.correction[i];
    }
    for (i = 0; i < d->inputs; i++) b.action[i] = r.offset[i] - dot(d->gain + i * n, b.prediction, n);
    if (d->integral) {
        d->integral->act(d, state, *learnt > 1 ? *learnt : 1);
    } else {
        for (i = 0; i < d->inputs; i++) b.action[i] = within(b.action[i], d->lowest[i], d->highest[i]);
        carry(d, b.prediction, &r);
        for (i = 0; i < n; i++) b.prediction[i] += dot(d->b + i * d->inputs, b.action, d->inputs) + d->drift[i];
    }
    carry(d, r.error, &r);
    score = widening ? WARY_PACE * (score - WARY_SLACK) : d->adaptive ? score : 0;
    score = PACE * within(score, -MOST_SCORE, MOST_SCORE);
    *learnt = within(*learnt * (2 + score) / (2 - score), widening ? 1 : 1 / MOST_SCALE, MOST_SCALE);
    *r.step = within(*r.step + 1, 0, (real)(d->early_steps - 1));
    scheme_of(d)->predict(d, &b, &r, d->news + (size_t)*r.step * n * n);
}

int fewbits_vector_alarmed(const void *design, const void *state)
{
    const fewbits_vector *d = design;
    const belief b = belief_at(d, (real *)(uintptr_t)state);
    return d->guarded && scheme_of(d)->alarmed(d, &b);
}

/* The reals of a snapshot; and where in a state the one of some index is. */
static size_t saved(const fewbits_vector *d) { return shared(d) + (d->integral ? FEWBITS_VECTOR_MEMORY_SHARED(d->states, d->inputs) : 0); }

static size_t place(const fewbits_vector *d, size_t i)
{
    return i < shared(d) ? i : i - shared(d) + FEWBITS_VECTOR_STATE(d->states, d->inputs, d->cuts);
}

/* A snapshot has IEEE doubles whatever a real is, and a chip may have no type for them. */
#if FEWBITS_NARROW
#define REBIAS ((uint64_t)(1023 - 127) << 52)
#define SIGN ((uint64_t)1 << 63)
#define WIDE_LIMIT UINT64_C(0x54B249AD2594C37D) /* The bits of 1e100. */

static uint64_t bits_of(real x)
{
    word size;
    size.value = magnitude(x);
    if (!(size.value >= FLT_MIN)) return 0;
    return (((uint64_t)size.bits << 29) + REBIAS) | (x < 0 ? SIGN : 0);
}

/* What is valid in doubles comes out within the limit, and with its sign. */
static real number_at(const uint8_t *in, size_t i)
{
    uint64_t bits = fewbits_get(in + 8 * i, 8), size = bits & ~SIGN;
    word number;
    number.bits = (uint32_t)((size - REBIAS + ((uint64_t)1 << 28)) >> 29);
    if (size < bits_of(FLT_MIN)) number.value = size ? FLT_MIN : 0;
    if (size > bits_of(LIMIT)) number.value = size > WIDE_LIMIT ? 2 * LIMIT : LIMIT;
    return bits & SIGN ? -number.value : number.value;
}
#else
static uint64_t bits_of(real x)
{
    word number;
    number.value = x;
    return number.bits;
}

static real number_at(const uint8_t *in, size_t i)
{
    word number;
    number.bits = fewbits_get(in + 8 * i, 8);
    return number.value;
}
#endif

void fewbits_vector_save(const void *design, const void *state, uint8_t *out)
{
    size_t i;
    for (i = 0; i < saved(design); i++)
        fewbits_put(out + 8 * i, bits_of(within(((const real *)state)[place(design, i)], -LIMIT, LIMIT)), 8);
}

int fewbits_vector_load(const void *design, void *state, const uint8_t *in, uint64_t steps)
{
    const fewbits_vector *d = design;
    real *action = state;
    size_t i, numbers = d->inputs + 2 * d->states;
    for (i = 0; i < saved(d); i++)
        if (!(magnitude(number_at(in, i)) <= LIMIT)) return 0;
    if (!(number_at(in, numbers + ODDS) > 0 && number_at(in, numbers + ALARM_AT) > 0 && number_at(in, numbers + LEARNT) > 0)) return 0;
    for (i = 0; i < saved(d); i++) ((real *)state)[place(d, i)] = number_at(in, i);
    for (i = 0; i < d->inputs; i++) action[i] = within(action[i], d->lowest[i], d->highest[i]);
    if (d->integral) d->integral->resume(d, state);
    *room_of(d, state).step = (real)(steps < d->early_steps ? (size_t)steps : d->early_steps - 1);
    return 1;
}

#include "fewbits_vector_integral.h"
