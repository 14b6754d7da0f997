/* fewbits runtime: notice when readings keep contradicting the model, and limit the harm. It is part
 * of fewbits_one_way.c, and follows the Python one, where its method is explained. MIT licence. */
$constants

enum { EVIDENCE, ERROR, FIRST_HARM, CONTROLLED, UNCONTROLLED, SAFE_FOR, WAITED, BACK_OFF, BIASES };

static double larger(double x, double y) { return x > y ? x : y; }

/* Run both tests on a frame's corrections, and add their mean square to `size`. Returns 1 for an
 * alarm, -1 for calm, and else 0. */
static int tested(const fewbits_one_way *d, double *watch, const double *corrections, double *size)
{
    double biased = 0, evidence;
    size_t i;
    for (i = 0; i < 2 * d->channels; i++) {
        double correction = corrections[i / 2], bias = within(i % 2 ? -correction : correction, -MOST_BIAS, MOST_BIAS);
        double total = larger(watch[BIASES + i] + bias - SLACK, 0);
        watch[BIASES + i] = total >= BIASED ? KEPT * BIASED : total;
        biased = larger(biased, total);
        if (i % 2) *size += correction * correction / (double)d->channels;
    }
    evidence = larger(watch[EVIDENCE] + (within(*size, 0, OUTRIGHT) - PLAUSIBLE) / (OUTRIGHT - PLAUSIBLE), 0);
    watch[EVIDENCE] = evidence >= d->patience ? KEPT * d->patience : evidence;
    return evidence >= d->patience || biased >= BIASED ? 1 : evidence > 0 || biased >= CALMED * BIASED ? 0 : -1;
}

/* Count a frame under the safe action. Returns whether control is to be tried again. */
static int may_resume(const fewbits_one_way *d, double *watch, double size, double error, int settled)
{
    double level = error < watch[ERROR] ? error : watch[ERROR];
    int worse;
    if (!d->stable) return size <= PLAUSIBLE;
    if ((watch[SAFE_FOR] += 1) <= (double)d->plant_states + d->delay) watch[CONTROLLED] = larger(watch[CONTROLLED], error);
    worse = level > WORSE * watch[CONTROLLED];
    if ((watch[WAITED] += settled) < watch[BACK_OFF] && !(worse && d->patience <= PROMPT && watch[BACK_OFF] <= FIRST_WAIT)) return 0;
    watch[UNCONTROLLED] = worse ? level : 0;
    return 1;
}

/* Judge a frame by the laws before and after it, `gap` steps after the last one. Returns 0; or else
 * how many times its usual uncertainty the estimate starts afresh with. */
static APART double judge(const fewbits_one_way *d, fewbits_clock *c, const parts *p, const double *before, const double *after, int32_t gap)
{
    size_t n = d->plant_states, m = d->inputs, channel, i;
    double *watch = p->watch, size = 0, error = 0, driven = 0, uncontrolled = d->wandering, lingering = 0, harm, limit;
    int verdict;
    for (channel = 0; channel < d->channels; channel++) {
        const double *probe = d->state_probes + channel * d->states, *rest = d->controlled + channel * (m + 1), *idle = d->uncontrolled + channel * (m + 1);
        double expected = d->corrections[channel], weight = 1 / (expected * expected * (double)d->channels), moved = 0, variance = 0;
        double target = dot(rest, p->aims, m) + rest[m], seen = dot(probe, after + 1, n) - target, replica = dot(probe, p->replica, n) - target;
        double left = idle[m] - target;
        for (i = 0; i < m; i++) left += idle[i] * within(0, d->lowest[i], d->highest[i]);
        error += weight * seen * seen;
        driven += weight * replica * replica;
        uncontrolled += weight * left * left;
        lingering += weight * (replica - left) * (replica - left);
        for (i = 0; i < n; i++) {
            moved += probe[i] * (after[i + 1] - before[i + 1]);
            variance += probe[i] * dot(before + 1 + (i + 1) * d->states, probe, n);
        }
        if (gap > d->gap + 0.5 && variance > expected * expected) expected = root(variance);
        p->corrections[channel] = moved / expected;
    }
    verdict = tested(d, watch, p->corrections, &size);
    if (verdict > 0 || watch[EVIDENCE] >= 1) c->upset = 1;
    error = within(error, 0, ENDLESS);
    watch[ERROR] += (error - watch[ERROR]) / SMOOTHING;
    harm = d->stable && !(watch[UNCONTROLLED] > 0) ? larger(error, driven) : error;

    if (c->stage == SAFE) {
        if (may_resume(d, watch, size, error, lingering <= uncontrolled)) {
            c->stage = ALARMED;
            watch[EVIDENCE] = KEPT * d->patience;
            watch[FIRST_HARM] = d->stable ? 0 : larger(error, 1);
        }
        return 0;
    }
    if (verdict < 0) {
        c->stage = CALM;
        watch[UNCONTROLLED] = 0;
        watch[BACK_OFF] = larger(watch[BACK_OFF] - FORGIVEN, 0);
    }
    if (verdict < 1) return 0;
    if (c->stage == CALM) {
        c->stage = ALARMED;
        watch[FIRST_HARM] = larger(harm, 1);
        return within(size, 1, ENDLESS);
    }
    limit = d->stable ? larger(FAR_WORSE * larger(uncontrolled, watch[UNCONTROLLED]), watch[FIRST_HARM]) : RUN_AWAY * watch[FIRST_HARM];
    if (harm > within(limit, 0, MOST_HARM)) {
        c->stage = SAFE;
        watch[CONTROLLED] = larger(error, watch[ERROR]);
        watch[SAFE_FOR] = watch[WAITED] = 0;
        watch[BACK_OFF] = larger(2 * watch[BACK_OFF], FIRST_WAIT);
    }
    return 0;
}

/* Move the replica of a stable plant on by a step's push, which is overwritten. */
static void follow(const fewbits_one_way *d, const parts *p)
{
    size_t n = d->plant_states, i;
    if (!d->stable) return;
    for (i = 0; i < n; i++) p->push[i] += dot(d->a + i * d->states, p->replica, n);
    copy(p->replica, p->push, n);
}
