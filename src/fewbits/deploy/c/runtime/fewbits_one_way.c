/* fewbits runtime: the two ends of a one-way link. The sensor gives the same symbols as the Python
 * one, and the controller follows it but for rounding. The method is explained there. Do not compile
 * it with -ffast-math. MIT licence. */
#include "fewbits_one_way.h"

$constants

#define ENDLESS 1e30

static double within(double x, double lowest, double highest) { return x >= highest ? highest : x > lowest ? x : lowest; }

static double magnitude(double x) { return x < 0 ? -x : x; }

static double dot(const double *x, const double *y, size_t n)
{
    double total = 0;
    size_t i;
    for (i = 0; i < n; i++) total += x[i] * y[i];
    return total;
}

static void copy(double *to, const double *from, size_t count)
{
    while (count-- > 0) *to++ = *from++;
}

static int32_t rounded_down(double x)
{
    int32_t whole = (int32_t)(x = within(x, -1e9, 1e9));
    return whole - (whole > x);
}

static double hollow(const fewbits_one_way *d) { return d->channels == 1 ? d->bands[0] : 0; }

/* The cells on either side of the centre. */
static double half_of(const fewbits_one_way *d, size_t channel)
{
    return hollow(d) > 0 ? (double)(d->levels[channel] / 2) : d->levels[channel] / 2.0;
}

static int is_fine(const fewbits_one_way *d, int32_t mark) { return d->fine[0] > 0 && mark < d->marks && mark % 2 == 1; }

static int32_t cell_of(const fewbits_one_way *d, size_t channel, double value, int fine)
{
    int32_t levels = d->levels[channel], place = levels / 2;
    double half = half_of(d, channel), size = within(magnitude(value), 0, ENDLESS) - hollow(d);
    if (fine) return (rounded_down(value / d->fine[channel]) % levels + levels) % levels;
    if (size > 0) place = (int32_t)(levels - half + half * (size / (d->scales[channel] + size)));
    place = place < levels ? place : levels - 1;
    return value >= 0 ? place : levels - 1 - place;
}

enum { GAIN, PRICE, DEPTH };

static const int32_t *bucket(const fewbits_one_way *d, const fewbits_sensor *s, size_t row) { return d->buckets + 9 * s->keyed + 3 * row; }

void fewbits_sensor_start(const fewbits_one_way *d, fewbits_sensor *s, double *centres, int keyed)
{
    size_t i;
    s->keyed = keyed != 0;
    for (i = 0; i < 3; i++) s->saved[i] = d->buckets ? bucket(d, s, i)[PRICE] : 0;
    copy(centres, d->aims + d->inputs, d->channels);
    s->credit = 1 - d->rate;
    s->memory = 0;
    s->quiet = d->heartbeat;
    s->mark = 0;
    s->slot = 0;
    s->frames = s->parity = 0;
}

int32_t fewbits_sense(const fewbits_one_way *d, fewbits_sensor *s, const double *centres, const double *y, int32_t *marked)
{
    int32_t mark = s->frames < FIRST_FRAMES ? d->marks : s->mark, symbol = 0, cell = 0;
    int fine = marked && is_fine(d, mark), open = d->slots[s->slot], due;
    double memory = s->memory;
    size_t channel = d->channels, i;

    s->mark = s->mark + 1 < d->marks ? s->mark + 1 : 0;
    s->slot = s->slot + 1 < d->slot_count ? s->slot + 1 : 0;
    s->quiet += s->quiet < d->heartbeat;
    s->memory *= d->fading;
    s->credit = within(s->credit + d->rate, 0, 2);
    for (i = 0; d->buckets && i < 3; i++) {
        const int32_t *own = bucket(d, s, i);
        s->saved[i] = s->saved[i] + own[GAIN] < own[DEPTH] ? s->saved[i] + own[GAIN] : own[DEPTH];
        open = open && s->saved[i] >= own[PRICE];
    }
    if (!y) return FEWBITS_LOST;
    due = s->quiet >= d->heartbeat;
    while (channel-- > 0) {
        double value = -centres[channel] - memory;
        for (i = 0; i < d->outputs; i++) value += d->probes[channel * d->outputs + i] * y[i];
        cell = cell_of(d, channel, value, fine);
        symbol = symbol * d->levels[channel] + cell;
        due = due || magnitude(value) > d->bands[channel];
    }
    s->memory += d->moving * (2 * cell - 1);
    if (!(d->bands[0] > 0)) {
        int waits = marked && d->fine[0] > 0 && d->rate <= 0.5 && mark < d->marks;
        due = s->credit >= 1 - (sizeof(double) > 4 ? 1e-9 : 1e-5) && !(waits && fine == s->parity);
    }
    if (!(due && open)) return FEWBITS_SILENT;
    for (i = 0; d->buckets && i < 3; i++) s->saved[i] -= bucket(d, s, i)[PRICE];
    s->credit = within(s->credit - 1, 0, 2);
    s->quiet = 0;
    s->parity = (uint8_t)fine;
    s->frames = (uint8_t)(s->frames + (s->frames < FIRST_FRAMES));
    if (marked) *marked = mark;
    return symbol;
}

void fewbits_one_way_aim(const fewbits_one_way *d, const double *setpoint, size_t first, size_t count, double *out)
{
    const double *row = d->steering + first * (d->outputs + 1);
    for (; count > 0; count--, row += d->outputs + 1) *out++ = dot(row, setpoint, d->outputs) + row[d->outputs];
}

#include "fewbits_mixture.h"

enum { NONE, USUAL, FINE };

/* A place of the longer ring has what a step brought and its cells, the centres, and the action. */
typedef struct { double *aims, *beliefs, *counts, *places, *whole, *push; size_t law, ring, longer, width; work w; } parts;

static parts parts_of(const fewbits_one_way *d, double *state)
{
    size_t n = d->states;
    parts p;
    p.law = 1 + n + n * n;
    p.ring = d->window ? (size_t)d->window + 2 : 1; /* With no step to redo, a belief moves on in place. */
    p.longer = (size_t)(d->window + 2 + d->delay);
    p.width = 1 + 2 * d->channels + d->inputs;
    p.aims = state + d->inputs;
    p.beliefs = p.aims + d->inputs + d->channels;
    p.counts = p.beliefs + p.ring * FEWBITS_ONE_WAY_LAWS * p.law;
    p.places = p.counts + p.ring;
    p.whole = p.places + p.longer * p.width;
    p.push = p.whole + p.law;
    p.w.laws = p.push + n;
    p.w.pieces = p.w.laws + FEWBITS_ONE_WAY_LAWS * p.law;
    p.w.spreads = p.w.pieces + FEWBITS_ONE_WAY_LAWS * p.law;
    return p;
}

static double *place_of(const parts *p, const fewbits_clock *c, int32_t ago)
{
    return p->places + (c->place + p->longer - (size_t)ago) % p->longer * p->width;
}

void fewbits_one_way_start(const fewbits_one_way *d, fewbits_clock *c, double *state)
{
    parts p = parts_of(d, state);
    size_t i, j, k = d->channels;
    copy(p.aims, d->aims, d->inputs + k);
    for (j = 0; j < d->inputs; j++) state[j] = within(d->aims[j] - dot(d->gain + j * d->states, d->first + 1, d->states), d->lowest[j], d->highest[j]);
    for (i = 0; i < p.ring; i++) {
        copy(p.beliefs + i * FEWBITS_ONE_WAY_LAWS * p.law, d->first, p.law);
        p.counts[i] = 1;
    }
    for (i = 0; i < p.longer; i++) {
        for (j = 0; j <= k; j++) p.places[i * p.width + j] = NONE;
        copy(p.places + i * p.width + 1 + k, d->aims + d->inputs, k);
        copy(p.places + i * p.width + 1 + 2 * k, state, d->inputs);
    }
    c->timeout = UINT32_MAX;
    c->quiet = 0;
    c->mark = c->streak = c->redo = c->late = 0;
    c->shift = c->proposed = -1;
    c->newest = INT32_MAX;
    c->belief = c->place = 0;
}

int32_t fewbits_lateness(const fewbits_one_way *d, fewbits_clock *c, int32_t mark, int32_t marks)
{
    int32_t shift, late, proposed = c->proposed;
    if (mark >= marks) {
        c->shift = -1;
        return 0;
    }
    shift = (mark + marks - c->mark % marks) % marks;
    late = (c->shift + marks - shift) % marks;
    c->proposed = late > d->window ? shift : -1;
    c->streak = late > 0 ? c->streak + 1 : 0;
    if (c->shift < 0 || (late > d->window && shift == proposed) || c->streak > SLIPPED) {
        c->shift = shift;
        return c->streak = 0;
    }
    return late > d->window ? -1 : late;
}

int fewbits_hear(const fewbits_one_way *d, fewbits_clock *c, double *state, int32_t symbol, int32_t mark, int32_t late)
{
    parts p = parts_of(d, state);
    double *place;
    size_t i;
    if (symbol < 0 || symbol >= d->symbols || late < -d->delay) return 0;
    if (late <= c->newest) c->newest = c->late = late;
    if (late > d->window || *(place = place_of(&p, c, d->delay + late)) > NONE) return 0;
    place[0] = is_fine(d, mark) ? FINE : USUAL;
    for (i = 0; i < d->channels; symbol /= d->levels[i++]) place[i + 1] = symbol % d->levels[i];
    c->redo = late > c->redo ? late : c->redo;
    c->quiet = 0;
    return 1;
}

/* What a step says of a channel's value, whose law has this mean and deviation. */
static sight sight_of(const fewbits_one_way *d, const double *place, size_t channel, double mean, double deviation)
{
    double index = place[channel + 1], levels = d->levels[channel], centre = place[1 + d->channels + channel] - d->biases[channel];
    sight s;
    s.low = -d->bands[channel];
    s.high = d->bands[channel];
    s.outside = s.high > 0 ? d->unheard : 1;
    s.tagged = d->moving < 0 || d->moving > 0;
    s.stride = place[0] > NONE || !(s.high > 0) ? 1 : 2;
    if ((int)place[0] == USUAL) {
        double half = half_of(d, channel), at = (2 * index > levels - 1 ? index : levels - 1 - index) - (levels - half);
        double near = at / half, far = (at + 1) / half;
        double high = far < 1 ? hollow(d) + d->scales[channel] * far / (1 - far) : ENDLESS;
        double low = at >= 0 ? hollow(d) + d->scales[channel] * near / (1 - near) : -high;
        s.low = 2 * index >= levels - 1 ? low : -high;
        s.high = 2 * index >= levels - 1 ? high : -low;
        s.outside = d->flip;
    } else if ((int)place[0] == FINE) {
        double width = d->fine[channel], turn = width * levels;
        s.low = width * index + turn * rounded_down((mean - centre - width * (index + 0.5)) / turn + 0.5);
        s.high = s.low + width;
        s.outside = SURE * deviation < turn ? 0 : 1;
    } else if (s.tagged) {
        s.low = 0;
        s.high = ENDLESS;
    }
    s.low = within(s.low + centre, -ENDLESS, ENDLESS);
    s.high = within(s.high + centre, -ENDLESS, ENDLESS);
    s.probe = d->state_probes + channel * d->states;
    s.blur = d->blurs[channel];
    s.mean = mean;
    s.deviation = deviation;
    return s;
}

static size_t measured(const fewbits_one_way *d, parts *p, double *belief, size_t count, const double *place)
{
    static const double shocks[SHOCK_COUNT][2] = {$shocks};
    size_t n = d->states, channel, i;
    for (channel = 0; channel < d->channels; channel++) {
        double deviation, mean;
        sight s;
        pool(belief, count, n, p->whole);
        mean = along(p->whole, d->state_probes + channel * n, n, d->blurs[channel], p->push, &deviation);
        s = sight_of(d, place, channel, mean, deviation);
        if (s.outside >= 1 && !s.tagged) continue;
        for (i = 0; i < SHOCK_COUNT && d->guarded && s.outside < 1; i++) widen(p->whole, n, shocks[i][0], shocks[i][1], belief + count++ * p->law);
        if (!(count = sliced(belief, count, n, &s, &p->w))) {
            double factor = within((s.low > mean ? s.low - mean : mean - s.high) / deviation, 1, ENDLESS);
            widen(p->whole, n, factor, 1, belief);
            s.deviation *= factor;
            count = sliced(belief, 1, n, &s, &p->w);
            count += !count;
        }
    }
    return count;
}

static void push_of(const fewbits_one_way *d, parts *p, const double *place)
{
    size_t i;
    for (i = 0; i < d->states; i++) p->push[i] = d->drift[i] + dot(d->b + i * d->inputs, place + 1 + 2 * d->channels, d->inputs);
}

void fewbits_one_way_act(const fewbits_one_way *d, fewbits_clock *c, double *state)
{
    parts p = parts_of(d, state);
    size_t n = d->states, k = d->channels, room = FEWBITS_ONE_WAY_LAWS * p.law, count = 1, i;
    double *now = place_of(&p, c, 0), *belief = p.beliefs;
    int32_t late;
    copy(now + 1 + k, p.aims + d->inputs, k);
    c->quiet += c->quiet < UINT32_MAX;
    for (late = c->redo; late >= 0; late--) {
        size_t at = (c->belief + p.ring - (size_t)late) % p.ring, before = (at + p.ring - 1) % p.ring;
        count = (size_t)p.counts[before];
        copy(belief = p.beliefs + at * room, p.beliefs + before * room, count * p.law);
        push_of(d, &p, place_of(&p, c, d->delay + late + 1));
        for (i = 0; i < count; i++) predict(belief + i * p.law, n, d->a, p.push, d->noise, p.whole);
        if (c->quiet > c->timeout || !(magnitude(belief[1]) + belief[n + 1] < ENDLESS * (1 + d->first[n + 1]))) {
            copy(belief, d->first, p.law);
            count = 1;
        }
        p.counts[at] = (double)(count = measured(d, &p, belief, count, place_of(&p, c, d->delay + late)));
    }
    pool(belief, count, n, p.whole);
    for (late = d->delay; late > 0; late--) {
        push_of(d, &p, place_of(&p, c, late));
        for (i = 0; i < n; i++) p.push[i] += dot(d->a + i * n, p.whole + 1, n);
        copy(p.whole + 1, p.push, n);
    }
    for (i = 0; i < d->inputs; i++)
        state[i] = within(c->quiet > c->timeout ? 0 : p.aims[i] - dot(d->gain + i * n, p.whole + 1, n), d->lowest[i], d->highest[i]);
    copy(now + 1 + 2 * k, state, d->inputs);

    c->place = (c->place + 1) % p.longer;
    c->belief = (c->belief + 1) % p.ring;
    c->mark = (c->mark + 1) % (STEP_MARKS * (d->marks ? d->marks : 1));
    c->newest += c->newest < INT32_MAX;
    c->redo = 0;
    *place_of(&p, c, 0) = NONE;
}
