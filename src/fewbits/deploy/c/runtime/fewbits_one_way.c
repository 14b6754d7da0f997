/* fewbits runtime: the two ends of a one-way link. The sensor gives the same symbols as the Python
 * one, and the controller follows it but for rounding. The method is explained there. Do not compile
 * it with -ffast-math. MIT licence. */
#include "fewbits_one_way.h"

$constants

#define ENDLESS 1e30

/* An AVR with 32 KB of flash has no room to weigh hypotheses. Only a bare symbol's controller fits its
 * RAM, and that then takes the sensor to have its setpoint. */
#if defined(__AVR__) && FLASHEND <= 0x7FFF
#define WEIGHS 0
#else
#define WEIGHS 1
#endif

/* An AVR reaches only 64 bytes of a function's locals cheaply, so large functions stay apart. */
#ifdef __AVR__
#define APART __attribute__((noinline))
#else
#define APART
#endif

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
enum { NO_SIGN, SLIPPED, JUMPED, MARKED };
enum { CALM, ALARMED, SAFE };

static const double shocks[SHOCK_COUNT][2] = {$shocks};

/* Where the parts of a controller's state are. A place of the longer ring has what a step brought
 * and its cells, the controller's aims, and the action. */
typedef struct {
    double *aims, *sensor_aims, *watch, *replica, *beliefs, *counts, *budget, *places, *rivals, *before, *whole, *push, *corrections;
    size_t law, aim_count, ring, longer, width;
    work w;
} parts;

static void find_parts(const fewbits_one_way *d, double *state, parts *p)
{
    size_t n = d->states, k = d->channels;
    p->law = 1 + n + n * n;
    p->aim_count = d->inputs + k;
    p->ring = d->window ? (size_t)d->window + 2 : 1; /* With no step to redo, a belief moves on in place. */
    p->longer = (size_t)(d->window + 2 + d->delay);
    p->width = 1 + k + p->aim_count + d->inputs;
    p->aims = state + d->inputs;
    p->sensor_aims = p->aims + p->aim_count;
    p->watch = p->sensor_aims + p->aim_count;
    p->replica = p->watch + FEWBITS_ONE_WAY_WATCH(k); /* The watch ends with the channels' runs. */
    p->beliefs = p->replica + n;
    p->counts = p->beliefs + p->ring * FEWBITS_ONE_WAY_LAWS * p->law;
    p->budget = p->counts + p->ring;
    p->places = p->budget + (d->window ? 3 * p->ring : 0);
    p->rivals = p->places + p->longer * p->width;
    p->before = p->rivals + FEWBITS_ONE_WAY_RIVALS(p->ring) * (4 + p->aim_count + p->law);
    p->whole = p->before + p->law;
    p->push = p->whole + p->law;
    p->corrections = p->push + n;
    p->w.laws = p->corrections + k;
    p->w.spreads = p->w.laws + FEWBITS_ONE_WAY_LAWS * p->law;
}

static double *place_of(const parts *p, const fewbits_clock *c, int32_t ago)
{
    return p->places + (c->place + p->longer - (size_t)ago) % p->longer * p->width;
}

static double *action_in(const fewbits_one_way *d, double *place) { return place + 1 + 2 * d->channels + d->inputs; }

/* Beliefs are found by their lateness: the steps before the one that is due. */
static size_t ring_at(const fewbits_clock *c, const parts *p, int32_t late) { return (c->belief + p->ring - (size_t)late) % p->ring; }

static double *belief_at(const fewbits_clock *c, const parts *p, int32_t late) { return p->beliefs + ring_at(c, p, late) * FEWBITS_ONE_WAY_LAWS * p->law; }

static double *count_at(const fewbits_clock *c, const parts *p, int32_t late) { return p->counts + ring_at(c, p, late); }

static void pool_at(const fewbits_one_way *d, const fewbits_clock *c, const parts *p, int32_t late, double *out)
{
    pool(belief_at(c, p, late), (size_t)*count_at(c, p, late), d->states, out);
}

void fewbits_one_way_start(const fewbits_one_way *d, fewbits_clock *c, double *state)
{
    parts p;
    size_t i, j;
    double *each;
    find_parts(d, state, &p);
    for (each = state; each < p.before; each++) *each = each >= p.counts && each < p.places;
    copy(p.aims, d->aims, p.aim_count);
    copy(p.sensor_aims, d->aims, p.aim_count);
    copy(p.replica, d->first + 1, d->plant_states);
    for (j = 0; j < d->inputs; j++) state[j] = within(d->aims[j] - dot(d->gain + j * d->states, d->first + 1, d->states), d->lowest[j], d->highest[j]);
    for (i = 0; i < p.ring; i++) copy(p.beliefs + i * FEWBITS_ONE_WAY_LAWS * p.law, d->first, p.law);
    for (i = 0; i < p.longer; i++) {
        copy(p.places + i * p.width + 1 + d->channels, d->aims, p.aim_count);
        copy(action_in(d, p.places + i * p.width), state, d->inputs);
    }
    c->timeout = UINT32_MAX;
    c->quiet = 0;
    c->mark = c->modulus = c->redo = c->late = c->judged_late = 0;
    c->shift = c->proposed = -1;
    c->newest = c->judged = c->settled = d->window + 2;
    c->belief = c->place = 0;
    c->hearing = c->restart = c->rivals = c->redated = c->upset = c->tracking = c->stage = 0;
    c->agrees = 1;
}

/* What a step says of a channel's value, whose law has this mean and deviation. `unheard` is the
 * chance that a trigger's sensor is not heard though the plant is outside its band. */
static sight sight_of(const fewbits_one_way *d, const double *place, const double *centres, size_t channel, double mean, double deviation, double unheard)
{
    double index = place[channel + 1], levels = d->levels[channel], centre = centres[channel] - d->biases[channel];
    sight s;
    s.low = -d->bands[channel];
    s.high = d->bands[channel];
    s.outside = s.high > 0 ? unheard : 1;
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

static APART size_t measured(const fewbits_one_way *d, const parts *p, double *belief, size_t count, const double *place, const double *centres, double unheard)
{
    size_t n = d->states, channel, i;
    for (channel = 0; channel < d->channels; channel++) {
        double deviation, mean;
        sight s;
        int blind;
        pool(belief, count, n, p->whole);
        mean = along(p->whole, d->state_probes + channel * n, n, d->blurs[channel], p->push, &deviation);
        s = sight_of(d, place, centres, channel, mean, deviation, unheard);
        if (s.outside >= 1 && !s.tagged) continue;
        blind = mean - s.low > BLIND * deviation && s.high - mean > BLIND * deviation;
        if (d->guarded && place[0] > NONE && s.outside < 1 && !blind)
            for (i = 0; i < SHOCK_COUNT; i++) widen(p->whole, n, shocks[i][0], shocks[i][1], belief + count++ * p->law);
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

/* How many times its usual uncertainty to add to the belief p->before, if one of several channels has
 * stayed in an outermost cell for longer than a shock is rare; or else 0. */
static APART double outrun(const fewbits_one_way *d, const parts *p, const double *place, const double *centres)
{
    double *runs = p->replica - d->channels, widest = 0;
    size_t n = d->states, channel;
    int found = 0;
    if (d->channels == 1 || (int)place[0] != USUAL || d->stable || !d->guarded) return 0;
    for (channel = 0; channel < d->channels; channel++) {
        double index = place[channel + 1], side = index >= d->levels[channel] - 1 ? 1 : index > 0 ? 0 : -1, unused;
        double deviation, mean = along(p->before, d->state_probes + channel * n, n, d->blurs[channel], p->push, &deviation);
        sight s = sight_of(d, place, centres, channel, mean, deviation, 1);
        double chance = cut((s.low - mean) / deviation, (s.high - mean) / deviation, &unused, &unused);
        if (side * runs[channel] > 0 && (chance *= magnitude(runs[channel])) < shocks[0][1]) found = 1;
        runs[channel] = side * within(chance, shocks[0][1] / 2, 1);
        widest = within((deviation * deviation - d->blurs[channel]) / (d->corrections[channel] * d->corrections[channel]), widest, ENDLESS);
    }
    return found ? (ZOOM * ZOOM - 1) * widest : 0;
}

static void push_of(const fewbits_one_way *d, const parts *p, double *place)
{
    size_t i;
    for (i = 0; i < d->states; i++) p->push[i] = d->drift[i] + dot(d->b + i * d->inputs, action_in(d, place), d->inputs);
}

#include "fewbits_dating.h"
#include "fewbits_hypotheses.h"
#include "fewbits_one_way_watchdog.h"

/* The chance of silence at a step, if the plant is outside a trigger's band. Silence says nothing
 * while the step's frame may still be on its way, or while the radio's budget holds the sensor back. */
static APART double chance_unheard(const fewbits_one_way *d, const fewbits_clock *c, const parts *p, int32_t late)
{
    int held_back = 0, sent = *place_of(p, c, d->delay + late) > NONE;
    size_t row;
    for (row = 0; d->buckets && d->window && row < 3; row++) {
        const int32_t *own = d->buckets + 3 * row;
        double frames;
        if (!own[PRICE]) continue;
        frames = within(p->budget[3 * ring_at(c, p, late + 1) + row] + (double)own[GAIN] / own[PRICE], 0, (double)own[DEPTH] / own[PRICE]);
        held_back = held_back || frames < WHOLE_FRAME;
        p->budget[3 * ring_at(c, p, late) + row] = within(frames - sent, 0, ENDLESS);
    }
    return held_back || late < c->late ? 1 : d->unheard;
}

/* Write the belief of a step before its measurement. Returns its number of laws. */
static APART size_t predicted(const fewbits_one_way *d, const fewbits_clock *c, const parts *p, int32_t late)
{
    size_t n = d->states, count = (size_t)*count_at(c, p, late + 1), i;
    double *belief = belief_at(c, p, late);
    int lost;
    copy(belief, belief_at(c, p, late + 1), count * p->law);
    push_of(d, p, place_of(p, c, d->delay + late + 1));
    for (i = 0; i < count; i++) predict(belief + i * p->law, n, d->a, p->push, d->noise, p->whole);
    lost = !(magnitude(belief[1]) + belief[n + 1] < ENDLESS * (1 + d->first[n + 1])) || (c->stage == SAFE && !d->stable);
    if (!lost && c->quiet <= c->timeout) return count;
    pool(belief, count, n, p->whole);
    copy(belief, d->first, p->law);
    if (!lost) copy(belief + 1 + d->plant_states, p->whole + 1 + d->plant_states, d->loads);
    return 1;
}

/* Bring the beliefs up to the step that is due. */
static void filter(const fewbits_one_way *d, fewbits_clock *c, const parts *p)
{
    size_t n = d->states, i;
    int32_t last = c->judged, newest = -1, late;
    int was_safe = c->stage == SAFE;
    for (late = c->redo < last ? c->redo : last - 1; late >= 0; late--)
        if (*place_of(p, c, d->delay + late) > NONE) newest = late;
    if (c->quiet > c->timeout) c->rivals = c->tracking = 0;
    if (newest >= 0) c->judged = newest = WEIGHS ? weigh(d, c, p, newest) : newest;
    for (late = c->redo < c->settled ? c->redo : c->settled - 1; late >= 0; late--) {
        const double *place = place_of(p, c, d->delay + late), *aims = c->agrees ? place + 1 + d->channels : p->sensor_aims;
        double *belief = belief_at(c, p, late), afresh;
        size_t count = predicted(d, c, p, late);
        if (late == newest && d->corrections) {
            pool(belief, count, n, p->before);
            if ((afresh = outrun(d, p, place, aims + d->inputs)) > 0) {
                widen(p->before, n, 1, 1, belief);
                loosen(belief, n, d->uncertainty, afresh, d->plant_states);
                count = 1;
            }
        }
        *count_at(c, p, late) = (double)measured(d, p, belief, count, place, aims + d->inputs, chance_unheard(d, c, p, late));
        if (late != newest || !d->corrections) continue;
        pool_at(d, c, p, late, p->whole);
        afresh = judge(d, c, p, p->before, p->whole, last - late);
        /* With no feedback, coarse cells cannot say how far off the plant is. */
        if (was_safe && c->stage != SAFE && d->patience > PROMPT) {
            copy(belief, d->first, p->law);
            *count_at(c, p, c->settled = late) = 1;
        }
        if (!(afresh > 0)) continue;
        for (i = 0; i < (size_t)*count_at(c, p, late); i++) loosen(belief + i * p->law, n, d->uncertainty, afresh, n);
        c->settled = late;
    }
    if (WEIGHS) pass_a_step(d, c, p);
}

void fewbits_one_way_act(const fewbits_one_way *d, fewbits_clock *c, double *state)
{
    parts p;
    size_t n = d->states, i;
    const double *aims;
    double *now;
    int32_t late;
    int idle;
    find_parts(d, state, &p);
    now = place_of(&p, c, 0);
    copy(now + 1 + d->channels, p.aims, p.aim_count);
    c->quiet += c->quiet < UINT32_MAX;
    filter(d, c, &p);

    pool_at(d, c, &p, 0, p.whole);
    for (late = d->delay; late > 0; late--) {
        push_of(d, &p, place_of(&p, c, late));
        for (i = 0; i < n; i++) p.push[i] += dot(d->a + i * n, p.whole + 1, n);
        copy(p.whole + 1, p.push, n);
    }
    /* Only a stable plant can be left where the sensor's cells do not see it. */
    aims = !d->stable && are_apart(d, c, p.aims, p.sensor_aims) ? p.sensor_aims : p.aims;
    idle = c->quiet > c->timeout || c->stage == SAFE;
    for (i = 0; i < d->inputs; i++) state[i] = within(idle ? 0 : aims[i] - dot(d->gain + i * n, p.whole + 1, n), d->lowest[i], d->highest[i]);
    copy(action_in(d, now), state, d->inputs);
    push_of(d, &p, now);
    follow(d, &p);

    c->place = (c->place + 1) % p.longer;
    c->belief = (c->belief + 1) % p.ring;
    c->mark = (c->mark + 1) % (STEP_MARKS * (d->marks ? d->marks : 1));
    c->newest += c->newest < INT32_MAX;
    c->judged += c->judged < INT32_MAX;
    c->settled += c->settled < INT32_MAX;
    /* A trigger's silences are taken in once their frames can no longer be on their way. */
    c->redo = d->bands[0] > 0 && c->late > 0 ? (c->late < d->window ? c->late : d->window) : 0;
    *place_of(&p, c, 0) = NONE;
}

int fewbits_one_way_lost_track(const fewbits_one_way *d, const fewbits_clock *c, const double *state)
{
    return c->stage != CALM || are_apart(d, c, state + d->inputs, state + 2 * d->inputs + d->channels);
}
