/* fewbits runtime: integral action for a vector plant. It is part of fewbits_vector.c, and follows
 * the Python one, where its method is explained. MIT licence. */
$constants

enum { AGE, LEFT };

/* Both ends know the parts before `aim`. */
typedef struct { real *bias, *lead, *told, *evidence, *wanted, *doubt, *numbers, *aim, *load, *trend; } memory;

static memory memory_of(const fewbits_vector *d, real *state)
{
    size_t n = d->states, k = d->inputs;
    memory m;
    m.bias = state + FEWBITS_VECTOR_STATE(n, k, d->cuts);
    m.lead = m.bias + n;
    m.told = m.lead + k;
    m.evidence = m.told + k;
    m.wanted = m.evidence + n;
    m.doubt = m.wanted + k;
    m.numbers = m.doubt + k;
    m.aim = m.numbers + 2;
    m.load = m.aim + k;
    m.trend = m.load + n;
    return m;
}

static real size_of(const real *x, size_t n)
{
    real total = 0;
    while (n-- > 0) total += magnitude(*x++);
    return total;
}

static void own_action(const fewbits_vector *d, const memory *m, real *action)
{
    size_t i;
    for (i = 0; i < d->inputs; i++)
        action[i] = within(m->wanted[i] + m->aim[i] - dot(d->integral->cancelling + i * d->states, m->load, d->states), d->lowest[i], d->highest[i]);
}

/* On entry the prediction is the estimate, and the action that before the limits. */
void fewbits_vector_integral_act(const fewbits_vector *d, real *state, real scale)
{
    const struct fewbits_vector_integral *k = d->integral;
    size_t n = d->states, i;
    belief b = belief_at(d, state);
    room r = room_of(d, state);
    memory m = memory_of(d, state);
    real *shown = r.far_spread, *shared = r.trial, *left = m.numbers + LEFT;
    real reach = k->reach * scale, pace = k->learning * within(within(scale, 0, MOST_HURRY), 0, k->haste), change, given_up, size;
    int is_free = 1;

    times(r.spread, d->b, m.doubt, n, d->inputs);
    times(r.row, k->showing, r.spread, n, n);
    change = size_of(r.row, n);
    given_up = change >= k->sure ? 0 : change > k->leak ? k->leak / change : 1;
    times(r.row, k->whitening, r.correction, n, n);
    size = size_of(r.row, n);
    for (i = 0; i < n; i++) {
        real surprise = dot(k->meaning + i * n, r.correction, n) * (size > reach ? reach / size : 1);
        shown[i] = surprise;
        m.bias[i] = within(m.bias[i] + pace * surprise, -LIMIT, LIMIT);
        if (*left > 0) m.evidence[i] += r.row[i];
    }
    if (*left > 0) {
        size = size_of(m.evidence, n);
        m.numbers[AGE] += 1;
        if (2 * size > change && size * size > k->alarm * m.numbers[AGE]) given_up = 1;
    }

    for (i = 0; i < d->inputs; i++) {
        real led = (m.wanted[i] = b.action[i]) + (m.lead[i] -= given_up * m.doubt[i]);
        m.doubt[i] *= *left > 0 || change < k->sure ? 1 - given_up : 0;
        shared[i] = within(led, d->lowest[i], d->highest[i]);
        is_free = is_free && !(led < d->lowest[i] || led > d->highest[i]);
    }
    own_action(d, &m, b.action);
    *left = within(*left - (real)is_free, 0, LIMIT);
    carry(d, b.prediction, &r);
    for (i = 0; i < n; i++) {
        real moved = dot(d->b + i * d->inputs, shared, d->inputs);
        b.prediction[i] += moved + d->drift[i] + m.bias[i];
        r.row[i] = m.bias[i] - pace * shown[i] + moved - dot(d->b + i * d->inputs, b.action, d->inputs) - m.load[i];
    }
    for (i = 0; i < n; i++) shown[i] += dot(k->passing + i * n, r.row, n);
    for (i = 0; i < n; i++) m.trend[i] += (dot(k->showing + i * n, shown, n) - m.trend[i]) / (1 << TREND_BITS);
    size = within(size_of(m.trend, n) / k->plain / scale, 0, BY_WIDTH(1e10, 1e9));
    pace = k->following * within(1 + size * size * size * size, 0, k->haste);
    for (i = 0; i < n; i++) m.load[i] = within(m.load[i] + pace * shown[i], -LIMIT, LIMIT);
}

void fewbits_vector_integral_aim(const fewbits_vector *d, real *state, const real *offset)
{
    memory m = memory_of(d, state);
    real jump = 0;
    size_t i;
    for (i = 0; i < d->inputs; i++) jump += magnitude((m.aim[i] = offset[i] - d->offset[i]) - m.told[i]);
    own_action(d, &m, state);
    if (!(jump > 0 && d->integral->patience > 0)) return;
    for (i = 0; i < d->inputs; i++) {
        m.lead[i] += m.aim[i] - m.told[i];
        m.doubt[i] += m.aim[i] - m.told[i];
        m.told[i] = m.aim[i];
    }
    for (i = 0; i < d->states && !(m.numbers[LEFT] > 0); i++) m.evidence[i] = m.numbers[AGE] = 0;
    m.numbers[LEFT] = d->integral->patience;
}

void fewbits_vector_integral_resume(const fewbits_vector *d, real *state)
{
    memory m = memory_of(d, state);
    own_action(d, &m, state);
}
