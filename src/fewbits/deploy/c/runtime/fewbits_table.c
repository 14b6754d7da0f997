/* fewbits runtime: the table coder. It gives the same bits as the Python one. MIT licence. */
#include "fewbits_table.h"

$constants

#define NO_SCORE (-1000)

/* A field of `table`, an entry of one of its arrays, and a field of its integral action. */
#define OF(field) FEWBITS_READ(table->field)
#define AT(array, index) FEWBITS_READ(OF(array)[index])
#define INTEGRAL(field) FEWBITS_READ(OF(integral)->field)

static int64_t within(int64_t x, int64_t lowest, int64_t highest)
{
    return x < lowest ? lowest : x > highest ? highest : x;
}

FEWBITS_ONE_COPY static int64_t saturated(int64_t x) { return within(x, -FEWBITS_LIMIT, FEWBITS_LIMIT); }

static int bounded(int x, int lowest, int highest)
{
    return x < lowest ? lowest : x > highest ? highest : x;
}

/* x / 2^bits, rounded down. C leaves a shift of a negative number to the compiler. */
FEWBITS_ONE_COPY static int64_t down(int64_t x, unsigned bits) { return x < 0 ? -1 - ((-1 - x) >> bits) : x >> bits; }

FEWBITS_ONE_COPY static int64_t rounded(int64_t x, unsigned bits) { return down(x + (((int64_t)1 << bits) >> 1), bits); }

static int64_t product(const fewbits_factor *factor, int64_t x)
{
    int32_t mantissa = FEWBITS_READ(factor->mantissa);
    int64_t high = down(mantissa, 16), low = mantissa - high * 65536;
    return saturated(rounded(x * high + down(x * low, 16), FEWBITS_READ(factor->shift)));
}

/* A threshold or a level, in units. */
static int64_t scaled(int32_t value, int exponent)
{
    static const uint16_t mantissas[16] FEWBITS_IN_FLASH = {$mantissas};
    int32_t wide = value * (int32_t)FEWBITS_READ(mantissas[exponent & 15]);
    int shift = (exponent >> 4) - 14 - PLACES;
    return shift >= 0 ? wide * ((int64_t)1 << shift) : rounded(wide, (unsigned)-shift);
}

static int exponent_of(const fewbits_table *table, const fewbits_table_state *end)
{
    int learnt = (int)down(end->learnt, GAIN_PLACES);
    return bounded(AT(scales, end->index) + end->zoom + learnt, 0, MOST_EXPONENT);
}

static int32_t edge_of(const fewbits_table *table, const fewbits_table_state *end)
{
    return EDGE - AT(shortfalls, end->index);
}

static int is_asking(const fewbits_table *table, const fewbits_table_state *end)
{
    return OF(guarded) && end->evidence >= end->alarm;
}

int32_t fewbits_table_choose(const void *design, void *state, const void *y)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    const int16_t *thresholds = OF(thresholds) + end->index * (OF(cells) - 1);
    int exponent = exponent_of(table, end), silent = AT(silent, end->index), cell = 0;
    int64_t surprise = saturated(*(const int64_t *)y) - OF(reference) - end->prediction - end->error;

    end->error = saturated(end->error + product(&table->filter_gain, saturated(surprise)));
    if (is_asking(table, end)) {
        if (end->side * end->error > scaled(edge_of(table, end) << (PLACES - 4), exponent)) return 1;
        return silent >= 0 ? FEWBITS_SILENT : 0;
    }
    while (cell < OF(cells) - 1 && end->error >= scaled(FEWBITS_READ(thresholds[cell]), exponent)) cell++;
    return cell == silent ? FEWBITS_SILENT : cell - (silent >= 0 && silent < cell);
}

void fewbits_table_advance(const void *design, void *state, int32_t symbol)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    int exponent = exponent_of(table, end), silent = AT(silent, end->index);
    int count = OF(cells), cell = count, score = 0, zoom = end->zoom, entry;
    int arrived = symbol == FEWBITS_SILENT ? silent >= 0 : symbol >= 0 && symbol < OF(symbols);
    int64_t correction = 0, estimate, wanted, moved;

    if (arrived && is_asking(table, end) && symbol == 1) {
        correction = end->side * scaled((edge_of(table, end) + BEYOND) << (PLACES - 4), exponent);
        score = ESCAPE_SCORE;
        zoom += AT(scales, end->index) + LEAP - AT(scales, OF(flat));
        zoom = zoom < 0 ? 0 : zoom;
        end->index = OF(flat);
        end->evidence = ALARM;
        end->alarm = WARY;
    } else if (arrived && is_asking(table, end)) {
        end->evidence = (uint8_t)(end->alarm / 2);
        end->alarm = (uint8_t)bounded(end->alarm + REASSURANCE, 0, ALARM);
    } else if (arrived) {
        int outer, evidence;
        cell = symbol == FEWBITS_SILENT ? silent : (int)symbol + (silent >= 0 && silent <= symbol);
        entry = end->index * count + cell;
        outer = (cell == count - 1) - (cell == 0);
        correction = scaled(AT(levels, entry), exponent);
        score = AT(lessons, entry) * (count == 2 ? end->side : 1);
        evidence = (outer == end->side ? end->evidence : 0) + AT(surprises, entry);
        end->evidence = (uint8_t)(outer ? bounded(evidence, 0, ALARM) : 0);
        end->side = (int8_t)outer;
    }
    entry = end->index * (count + 1) + cell;
    end->index = zoom > 0 || zoom + AT(shifts, entry) >= 0 ? AT(fars, entry) : AT(nears, entry);
    end->zoom = (int16_t)bounded(zoom + AT(shifts, entry), 0, MOST_EXPONENT);
    if (OF(a.mantissa) < 0) end->side = (int8_t)-end->side;

    estimate = saturated(end->prediction + correction);
    wanted = (OF(movable) ? end->offset : OF(offset)) - product(&table->gain, estimate);
    if (OF(integral))
        moved = INTEGRAL(act)(table, end, correction, wanted, arrived ? score : NO_SCORE);
    else
        moved = end->action = within(wanted, OF(lowest), OF(highest));
    if (OF(adaptive)) end->learnt = (int32_t)within(end->learnt + PACE * (int32_t)score, -MOST_SCALE, MOST_SCALE);
    end->prediction = saturated(product(&table->a, estimate) + moved + OF(drift));
    end->error = product(&table->a, saturated(end->error - correction));
}

void fewbits_table_aim(const void *design, void *state, int64_t x)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    int64_t offset;
    x = saturated(x);
    offset = saturated(product(&table->gain, x) + x - product(&table->a, x) - OF(drift));
    if (OF(integral))
        INTEGRAL(aim)(table, end, offset);
    else
        end->offset = offset;
}

int64_t fewbits_table_mend(const void *design, void *state, int64_t owed)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    return end->action = within(end->action + owed * MADE_UP / 16, OF(lowest), OF(highest));
}

int fewbits_table_alarmed(const void *design, const void *state)
{
    const fewbits_table_state *end = state;
    return end->zoom > 0 || is_asking(design, end);
}

/* Signed fields are stored with an offset, so that none is negative. */
void fewbits_table_save(const void *design, const void *state, uint8_t *out)
{
    const fewbits_table_state *end = state;
    const fewbits_table *table = design;
    if (OF(integral)) INTEGRAL(save)(end, out + FEWBITS_TABLE_SNAPSHOT);
    fewbits_put(out, (uint64_t)(end->prediction + FEWBITS_LIMIT), 8);
    fewbits_put(out + 8, (uint64_t)(end->action + FEWBITS_LIMIT), 8);
    fewbits_put(out + 16, (uint64_t)(end->learnt + MOST_SCALE), 3);
    fewbits_put(out + 19, (uint64_t)end->zoom, 2);
    out[21] = end->index;
    out[22] = (uint8_t)(end->side + 1);
    out[23] = end->evidence;
    out[24] = end->alarm;
}

int fewbits_table_load(const void *design, void *state, const uint8_t *in, uint64_t steps)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    uint64_t prediction = fewbits_get(in, 8), action = fewbits_get(in + 8, 8);
    uint64_t learnt = fewbits_get(in + 16, 3), zoom = fewbits_get(in + 19, 2);
    (void)steps;
    if (prediction > 2 * (uint64_t)FEWBITS_LIMIT || action > 2 * (uint64_t)FEWBITS_LIMIT ||
        learnt > 2 * (uint64_t)MOST_SCALE || zoom > MOST_EXPONENT || in[21] >= OF(states) ||
        in[22] > 2 || in[23] > ALARM || in[24] > ALARM)
        return 0;
    if (!OF(integral))
        end->action = within((int64_t)action - FEWBITS_LIMIT, OF(lowest), OF(highest));
    else if (!INTEGRAL(load)(table, end, in + FEWBITS_TABLE_SNAPSHOT))
        return 0;
    end->prediction = (int64_t)prediction - FEWBITS_LIMIT;
    end->error = 0;
    end->learnt = (int32_t)learnt - MOST_SCALE;
    end->zoom = (int16_t)zoom;
    end->index = in[21];
    end->side = (int8_t)(in[22] - 1);
    end->evidence = in[23];
    end->alarm = in[24];
    return 1;
}

#include "fewbits_table_integral.h"

#include "fewbits_table_gauge.h"
