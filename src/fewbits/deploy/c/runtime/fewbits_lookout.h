/* fewbits runtime: the sensor's checks of its readings. It is part of NAME_link.c, and gives the same
 * results as the Python one, where its method is explained. MIT licence. */
#include "fewbits_watchdog.h"

$constants

static void fewbits_lookout_start(fewbits_lookout *l)
{
    l->started = l->stuck = l->was_far = l->restarted = l->calm = l->noisy = 0;
    l->restarts = RESTARTS;
    l->evidence = 0;
}

/* Take in whether one output has repeated its last reading. */
static int fewbits_is_frozen(fewbits_repeats *output, int repeated)
{
    if (!repeated) {
        output->changes = (uint8_t)(output->repeats ? 1 : output->changes + (output->changes < STUCK));
        output->repeats = 0;
    } else if (output->repeats < STUCK) {
        output->repeats++;
    }
    return output->changes == STUCK && output->repeats == STUCK;
}

/* Whether this reading, of which an output may be frozen, is stuck. */
static int fewbits_is_stuck(fewbits_lookout *l, int frozen, uint32_t miss)
{
    l->noisy = (uint8_t)(miss >= NOISY ? 2 * STUCK : l->noisy - (l->noisy > 0));
    return l->stuck = frozen && (l->stuck || l->noisy > 0);
}

/* Whether to start afresh from this reading. A vague first belief is always replaced. */
static int fewbits_must_restart(fewbits_lookout *l, uint32_t miss, int vague)
{
    int is_far;
    if (!l->started) {
        l->started = 1;
        return l->restarted = l->was_far = vague || miss > FAR_OFF_AT_FIRST;
    }
    l->evidence = fewbits_with_evidence(l->evidence, miss);
    is_far = miss > (l->evidence == ALARM ? TOLERATED : FAR_OFF);
    l->calm = (uint8_t)(is_far ? 0 : l->calm + (l->calm < CALM));
    if (l->calm == CALM) l->restarts = RESTARTS;
    l->restarted = is_far && l->was_far && l->restarts > 0;
    l->was_far = (uint8_t)is_far;
    if (l->restarted) l->restarts--;
    return l->restarted;
}
