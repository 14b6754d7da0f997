/* fewbits runtime: the controller's safeguard against readings that keep contradicting the model. It
 * is part of NAME_link.c, and gives the same results as the Python one, where its method is explained.
 * MIT licence. */
#ifndef FEWBITS_WATCHDOG_H
#define FEWBITS_WATCHDOG_H

$constants

static uint32_t fewbits_larger(uint32_t x, uint32_t y) { return x > y ? x : y; }

/* The CUSUM statistic after one more innovation. */
static int32_t fewbits_with_evidence(int32_t evidence, uint32_t size)
{
    int32_t clipped = size < CLIP ? (int32_t)size : CLIP;
    evidence += clipped * clipped - TOLERATED * TOLERATED;
    return evidence < 0 ? 0 : evidence < ALARM ? evidence : ALARM;
}

static void fewbits_watchdog_start(fewbits_watchdog *w, uint32_t time_constant)
{
    w->time_constant = time_constant;
    w->sum = w->total = w->peak = w->measured = 0;
    w->hold = w->last_hold = w->age = 0;
    w->evidence = 0;
    w->lost = 0;
}

/* Whether control is given up, or has yet to show that it does better than none. */
static int fewbits_on_probation(const fewbits_watchdog *w) { return w->hold > 0 || (w->lost && w->age < 2 * PATIENCE); }

/* Whether control is far worse than none, or has long been less than a quarter better. */
FEWBITS_ONE_COPY static int fewbits_does_harm(const fewbits_watchdog *w, const fewbits_sight *sight)
{
    uint32_t uncontrolled = fewbits_larger(sight->uncontrolled, w->measured);
    if (!w->time_constant) return w->age >= 2 * PATIENCE && sight->distance >= fewbits_larger(w->peak / 2, HOPELESS);
    if (w->evidence >= SUSPECT && sight->distance > FAR * uncontrolled) return 1;
    return w->age >= PATIENCE && w->age >= 2 * w->time_constant && 4 * (w->total / WINDOW) > 3 * uncontrolled;
}

/* A step of the safe action. It ends early if it makes things worse, or is not needed. */
FEWBITS_ONE_COPY static void fewbits_wait(fewbits_watchdog *w, uint32_t distance)
{
    uint32_t mean = w->total / WINDOW;
    uint32_t half = w->last_hold / 2;
    if (--w->hold < half) w->sum += distance;
    if (++w->age <= 2 * WINDOW) w->peak = mean;
    if (w->time_constant ? 2 * mean > 3 * w->peak : distance < HOPELESS) {
        w->hold = 0;
        w->measured = mean;
    } else if (w->hold == 0) {
        w->measured = (uint32_t)(w->sum / half);
    }
    if (w->hold) return;
    w->peak = w->age = 0;
}

/* Take in a step that had a frame. */
FEWBITS_ONE_COPY static void fewbits_watchdog_update(fewbits_watchdog *w, const fewbits_sight *sight)
{
    uint32_t shortest, longest;
    w->total = w->total - w->total / WINDOW + sight->distance;
    if (w->hold) {
        fewbits_wait(w, sight->distance);
        return;
    }
    w->evidence = fewbits_with_evidence(w->evidence, sight->innovation);
    if (w->evidence == 0) {
        w->lost = 0;
        w->peak = w->measured = w->last_hold = w->age = 0;
    }
    if (w->evidence == ALARM) w->lost = 1;
    if (w->lost) {
        w->age += w->age < (uint32_t)1 << 30;
        w->peak = fewbits_larger(w->peak, sight->distance);
    }
    if (sight->innovation <= TOLERATED || !fewbits_does_harm(w, sight)) return;
    shortest = w->time_constant ? fewbits_larger(4 * w->time_constant, WINDOW) : LONGEST_HOLD;
    longest = fewbits_larger(16 * w->time_constant, LONGEST_HOLD);
    w->hold = fewbits_larger(2 * w->last_hold, shortest);
    w->hold = w->last_hold = w->hold < longest ? w->hold : longest;
    w->lost = 1;
    w->evidence = ALARM;
    w->sum = w->peak = w->measured = w->age = 0;
}

#endif
