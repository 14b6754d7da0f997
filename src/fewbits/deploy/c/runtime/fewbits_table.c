/* fewbits runtime: the table coder. It gives the same bits as the Python one. MIT licence. */
#include "fewbits_table.h"

$constants

#define NO_SCORE (-1000)

static int64_t within(int64_t x, int64_t lowest, int64_t highest)
{
    return x < lowest ? lowest : x > highest ? highest : x;
}

static int64_t saturated(int64_t x) { return within(x, -FEWBITS_LIMIT, FEWBITS_LIMIT); }

static int bounded(int x, int lowest, int highest)
{
    return x < lowest ? lowest : x > highest ? highest : x;
}

/* x / 2^bits, rounded down. C leaves a shift of a negative number to the compiler. */
static int64_t down(int64_t x, unsigned bits) { return x < 0 ? -1 - ((-1 - x) >> bits) : x >> bits; }

static int64_t rounded(int64_t x, unsigned bits) { return down(x + (((int64_t)1 << bits) >> 1), bits); }

static int64_t product(const fewbits_factor *factor, int64_t x)
{
    int64_t high = down(factor->mantissa, 16), low = factor->mantissa - high * 65536;
    return saturated(rounded(x * high + down(x * low, 16), factor->shift));
}

/* A threshold or a level, in units. */
static int64_t scaled(int32_t value, int exponent)
{
    static const uint16_t mantissas[16] = {$mantissas};
    int32_t wide = value * (int32_t)mantissas[exponent & 15];
    int shift = (exponent >> 4) - 14 - PLACES;
    return shift >= 0 ? wide * ((int64_t)1 << shift) : rounded(wide, (unsigned)-shift);
}

static int exponent_of(const fewbits_table *table, const fewbits_table_state *end)
{
    int learnt = (int)down(end->learnt, GAIN_PLACES);
    return bounded(table->scales[end->index] + end->zoom + learnt, 0, MOST_EXPONENT);
}

static int32_t edge_of(const fewbits_table *table, const fewbits_table_state *end)
{
    return EDGE - table->shortfalls[end->index];
}

static int is_asking(const fewbits_table *table, const fewbits_table_state *end)
{
    return table->guarded && end->evidence >= end->alarm;
}

int32_t fewbits_table_choose(const void *design, void *state, const void *y)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    const int16_t *thresholds = table->thresholds + end->index * (table->cells - 1);
    int exponent = exponent_of(table, end), silent = table->silent[end->index], cell = 0;
    int64_t surprise = saturated(*(const int64_t *)y) - table->reference - end->prediction - end->error;

    end->error = saturated(end->error + product(&table->filter_gain, saturated(surprise)));
    if (is_asking(table, end)) {
        if (end->side * end->error > scaled(edge_of(table, end) << (PLACES - 4), exponent)) return 1;
        return silent >= 0 ? FEWBITS_SILENT : 0;
    }
    while (cell < table->cells - 1 && end->error >= scaled(thresholds[cell], exponent)) cell++;
    return cell == silent ? FEWBITS_SILENT : cell - (silent >= 0 && silent < cell);
}

void fewbits_table_advance(const void *design, void *state, int32_t symbol)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    int exponent = exponent_of(table, end), silent = table->silent[end->index];
    int count = table->cells, cell = count, score = 0, zoom = end->zoom, entry;
    int arrived = symbol == FEWBITS_SILENT ? silent >= 0 : symbol >= 0 && symbol < table->symbols;
    int64_t correction = 0, estimate, wanted, moved;

    if (arrived && is_asking(table, end) && symbol == 1) {
        correction = end->side * scaled((edge_of(table, end) + BEYOND) << (PLACES - 4), exponent);
        score = ESCAPE_SCORE;
        zoom += table->scales[end->index] + LEAP - table->scales[table->flat];
        zoom = zoom < 0 ? 0 : zoom;
        end->index = table->flat;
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
        correction = scaled(table->levels[entry], exponent);
        score = table->lessons[entry] * (count == 2 ? end->side : 1);
        evidence = (outer == end->side ? end->evidence : 0) + table->surprises[entry];
        end->evidence = (uint8_t)(outer ? bounded(evidence, 0, ALARM) : 0);
        end->side = (int8_t)outer;
    }
    entry = end->index * (count + 1) + cell;
    end->index = zoom > 0 || zoom + table->shifts[entry] >= 0 ? table->fars[entry] : table->nears[entry];
    end->zoom = (int16_t)bounded(zoom + table->shifts[entry], 0, MOST_EXPONENT);
    if (table->a.mantissa < 0) end->side = (int8_t)-end->side;

    estimate = saturated(end->prediction + correction);
    wanted = (table->movable ? end->offset : table->offset) - product(&table->gain, estimate);
    if (table->integral)
        moved = table->integral->act(table, end, correction, wanted, arrived ? score : NO_SCORE);
    else
        moved = end->action = within(wanted, table->lowest, table->highest);
    if (table->adaptive) end->learnt = (int32_t)within(end->learnt + PACE * score, -MOST_SCALE, MOST_SCALE);
    end->prediction = saturated(product(&table->a, estimate) + moved + table->drift);
    end->error = product(&table->a, saturated(end->error - correction));
}

void fewbits_table_aim(const void *design, void *state, int64_t x)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    int64_t offset;
    x = saturated(x);
    offset = saturated(product(&table->gain, x) + x - product(&table->a, x) - table->drift);
    if (table->integral)
        table->integral->aim(table, end, offset);
    else
        end->offset = offset;
}

int64_t fewbits_table_mend(const void *design, void *state, int64_t owed)
{
    const fewbits_table *table = design;
    fewbits_table_state *end = state;
    return end->action = within(end->action + owed * MADE_UP / 16, table->lowest, table->highest);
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
    if (table->integral) table->integral->save(end, out + FEWBITS_TABLE_SNAPSHOT);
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
        learnt > 2 * (uint64_t)MOST_SCALE || zoom > MOST_EXPONENT || in[21] >= table->states ||
        in[22] > 2 || in[23] > ALARM || in[24] > ALARM)
        return 0;
    if (!table->integral)
        end->action = within((int64_t)action - FEWBITS_LIMIT, table->lowest, table->highest);
    else if (!table->integral->load(table, end, in + FEWBITS_TABLE_SNAPSHOT))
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
