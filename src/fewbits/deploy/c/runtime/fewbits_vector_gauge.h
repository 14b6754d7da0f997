/* fewbits runtime: a vector coder's state, measured against what is usual. It is part of NAME_link.c,
 * and follows the Python one, where its method is explained. fewbits_table.h describes each function.
 * MIT licence. */
#include "fewbits_linear.h"

$constants

typedef struct {
    const real *per_miss, *weight, *share, *slack, *inverse, *aiming, *target, *rest, *settled;
    uint32_t spread;
} fewbits_vector_gauge;

/* The parts of a state, as fewbits_vector.c lays it out. The spare room has two reals a state. */
#define SHARED(d) FEWBITS_VECTOR_SHARED((d)->states, (d)->inputs, (d)->cuts)
#define PREDICTION(d, state) ((state) + (d)->inputs)
#define NOISE_SCALE(d, state) (state)[(d)->inputs + 2 * (d)->states + LEARNT]
#define SPARE(d, state) ((state) + SHARED(d))
#define UNSENT(d, state) ((state) + 2 * SHARED(d))
#define OFFSET(d, state) (BIAS(d, state) - (d)->inputs)

/* The parts of integral action's memory, as fewbits_vector_integral.h lays it out. */
#define BIAS(d, state) ((state) + FEWBITS_VECTOR_STATE((d)->states, (d)->inputs, (d)->cuts))
#define LEAD(d, state) (BIAS(d, state) + (d)->states)
#define TOLD(d, state) (LEAD(d, state) + (d)->inputs)
#define WANTED(d, state) (TOLD(d, state) + (d)->inputs + (d)->states)

/* With a state, a size is in units of the noise that it has learnt. */
static uint32_t fewbits_vector_size(const fewbits_vector *d, const real *state, real size)
{
    size *= USUAL / (d->adaptive && state && NOISE_SCALE(d, state) > 1 ? NOISE_SCALE(d, state) : 1);
    return size < (real)MOST_SIZE ? (uint32_t)size : MOST_SIZE;
}

/* The size of x - y. */
static uint32_t fewbits_vector_apart(const fewbits_vector *d, const fewbits_vector_gauge *gauge, const real *state, const real *x, const real *y)
{
    size_t n = d->states, i, j;
    real square = 0;
    for (i = 0; i < n; i++)
        for (j = 0; j < n; j++) square += (x[i] - y[i]) * gauge->weight[i * n + j] * (x[j] - y[j]);
    return magnitude(square) < VAST ? fewbits_vector_size(d, state, root(magnitude(square))) : MOST_SIZE;
}

static const real *fewbits_vector_free_response(const fewbits_vector *d, real *state)
{
    size_t i;
    for (i = 0; i < d->states; i++)
        SPARE(d, state)[i] = PREDICTION(d, state)[i] - dot(d->b + i * d->inputs, state, d->inputs) - d->drift[i];
    return SPARE(d, state);
}

static real fewbits_vector_residual(const fewbits_vector *d, const real *prediction, const real *y, size_t output)
{
    return within(y[output] - d->bias[output] - dot(d->c + output * d->states, prediction, d->states), -LIMIT, LIMIT);
}

static uint32_t fewbits_vector_miss(const fewbits_vector *d, const fewbits_vector_gauge *gauge, const real *state, const real *y)
{
    real most = 0;
    size_t j;
    for (j = 0; j < d->outputs; j++)
        most = within(magnitude(fewbits_vector_residual(d, PREDICTION(d, state), y, j)) * gauge->per_miss[j], most, VAST);
    return fewbits_vector_size(d, state, most);
}

static void fewbits_vector_restart(const fewbits_vector *d, const fewbits_vector_gauge *gauge, real *state, const real *y, int again)
{
    size_t n = d->states, kept = d->inputs + n, i, j;
    real scale = NOISE_SCALE(d, state);
    (void)again; /* Only a table learns its bias from a restart. */
    copy(SPARE(d, state), PREDICTION(d, state), n);
    for (j = 0; j < d->outputs; j++) {
        real residual = fewbits_vector_residual(d, SPARE(d, state), y, j);
        for (i = 0; i < n; i++) PREDICTION(d, state)[i] += gauge->inverse[i * d->outputs + j] * residual;
    }
    for (i = 0; i < n; i++) UNSENT(d, state)[i] = 0;
    copy(state + kept, gauge->settled + kept, SHARED(d) - kept);
    NOISE_SCALE(d, state) = scale;
}

static void fewbits_vector_target(const fewbits_vector *d, const fewbits_vector_gauge *gauge, const real *setpoint, real *target)
{
    const real *row = gauge->aiming;
    size_t i;
    for (i = 0; i < d->states; i++, row += d->outputs + 1)
        target[i] = setpoint ? dot(row, setpoint, d->outputs) + row[d->outputs] : gauge->target[i];
}

static void fewbits_vector_sight(const fewbits_vector *d, const fewbits_vector_gauge *gauge, real *state, const real *predicted, const real *target, int stated, fewbits_sight *sight)
{
    const real *scaled_by = stated ? NULL : state;
    const real *response = fewbits_vector_free_response(d, state);
    real *expected = SPARE(d, state) + d->states;
    size_t i, j;
    times(expected, d->a, predicted, d->states, d->states);
    sight->innovation = fewbits_vector_apart(d, gauge, scaled_by, response, expected);
    for (i = 0; i < d->states; i++) expected[i] = target[i] + (d->integral ? BIAS(d, state)[i] : 0);
    for (j = 0; j < d->inputs && d->integral; j++) {
        real shared = within(WANTED(d, state)[j] + LEAD(d, state)[j], d->lowest[j], d->highest[j]);
        for (i = 0; i < d->states; i++) expected[i] += d->b[i * d->inputs + j] * (shared - state[j]);
    }
    sight->distance = fewbits_vector_apart(d, gauge, scaled_by, response, expected);
    sight->uncontrolled = fewbits_vector_apart(d, gauge, scaled_by, gauge->rest, target) + gauge->spread;
}

static int fewbits_vector_follow(const fewbits_vector *d, const fewbits_vector_gauge *gauge, real *state, const real *own, int told)
{
    const real *response = fewbits_vector_free_response(d, state), *share = gauge->share;
    size_t n = d->states, i, j;
    int verdict = FEWBITS_SAME_SETPOINT;
    if (d->integral) {
        for (i = 0; i < d->inputs; i++)
            if (magnitude(TOLD(d, state)[i]) > 0) verdict = FEWBITS_OTHER_SETPOINT;
        return verdict;
    }
    for (i = 0; i < d->inputs; i++, share += n) {
        real *followed = OFFSET(d, state) + i, action = state[i], lowest = d->lowest[i], highest = d->highest[i];
        real feedback = dot(share, response, n), slack = magnitude(action);
        int own_fits, followed_fits, is_free;
        for (j = 0; j < n; j++) slack += magnitude(share[j]) * (magnitude(response[j]) + magnitude(PREDICTION(d, state)[j]));
        slack = gauge->slack[i] + ROUNDING * slack;
        own_fits = magnitude(within(own[i] - feedback, lowest, highest) - action) <= slack;
        followed_fits = magnitude(within(*followed - feedback, lowest, highest) - action) <= slack;
        is_free = lowest + slack < action && action < highest - slack;
        if (own_fits && (is_free || told || !(magnitude(*followed - own[i]) > 0) || !followed_fits)) {
            *followed = own[i];
            if (!is_free && verdict == FEWBITS_SAME_SETPOINT) verdict = FEWBITS_UNKNOWN_SETPOINT;
            continue;
        }
        if (!followed_fits) *followed = within(action + feedback, -LIMIT, LIMIT);
        verdict = FEWBITS_OTHER_SETPOINT;
    }
    return verdict;
}
