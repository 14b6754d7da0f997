/* fewbits runtime: multiple-hypothesis tracking of the sensor's clock and setpoint. It is part of
 * fewbits_one_way.c, and follows the Python one, where its method is explained. MIT licence. */
$constants

/* The columns of a hypothesis. The sensor's aims and then a normal law follow them. */
enum { ODDS, LEAD, AGE, TOLD, AIMS };

static double *rival_at(const parts *p, size_t place) { return p->rivals + place * (AIMS + p->aim_count + p->law); }

/* Whether two rows of aims have other centres. */
static int differ(const fewbits_one_way *d, const double *one, const double *other)
{
    size_t i;
    for (i = d->inputs; i < d->inputs + d->channels; i++)
        if (one[i] < other[i] || one[i] > other[i]) return 1;
    return 0;
}

/* Add a copy of the likeliest hypothesis, at these odds. */
static double *branch(const fewbits_one_way *d, fewbits_clock *c, const parts *p, int32_t late, double odds)
{
    double *row = p->rivals;
    if (!c->rivals) {
        int32_t age = (late > c->redo ? late : c->redo) + 1;
        age = age < c->settled ? age : c->settled;
        row[ODDS] = 1;
        row[LEAD] = 0;
        row[AGE] = age;
        row[TOLD] = c->agrees;
        copy(row + AIMS, p->sensor_aims, p->aim_count);
        pool_at(d, c, p, age, row + AIMS + p->aim_count);
        c->rivals = 1;
    }
    c->rivals = (uint8_t)(c->rivals + (c->rivals < FEWBITS_ONE_WAY_RIVALS(p->ring)));
    c->hearing = LONGEST_HEARING;
    copy(row = rival_at(p, c->rivals - 1u), p->rivals, AIMS + p->aim_count + p->law);
    row[ODDS] *= odds;
    return row;
}

/* Widen every law by the way between the setpoints: the plant may be at either. */
static void admit_either_setpoint(const fewbits_one_way *d, const fewbits_clock *c, const parts *p, const double *aims)
{
    size_t i;
    double factor = 0;
    if (!d->corrections) return;
    for (i = 0; i < d->channels; i++) {
        double offset = (aims[d->inputs + i] - p->sensor_aims[d->inputs + i]) / d->corrections[i];
        factor += offset * offset;
    }
    for (i = 0; i < c->rivals; i++) loosen(rival_at(p, i) + AIMS + p->aim_count, d->states, d->uncertainty, factor, d->states);
}

/* Put up the other explanations of a frame that is this late, and for these aims. */
static void branch_on_events(const fewbits_one_way *d, fewbits_clock *c, const parts *p, int32_t late, const double *aims)
{
    int behind = c->modulus && late > c->judged_late, doubted = 0;
    int32_t other;
    size_t i;
    for (other = 0; c->modulus && other < (behind ? LATENESSES : 1) && other < late; other++)
        branch(d, c, p, late, behind && late > d->allowed ? SLIP : DRIFT)[LEAD] = late - other;
    if (behind && late > d->allowed) note_jump(c, late == c->judged_late + 1);

    if (differ(d, p->sensor_aims, aims)) {
        for (i = 0; i < c->rivals; i++) doubted = doubted || !(rival_at(p, i)[TOLD] > 0);
        if (!c->agrees) branch(d, c, p, late, FAULT * FAULT)[TOLD] = 1;
        else if (!doubted) branch(d, c, p, late, FAULT)[TOLD] = 0;
        if (c->agrees) {
            if (c->upset || !(c->tracking || c->restart == MARKED)) admit_either_setpoint(d, c, p, aims);
            c->upset = 0;
        }
    }
    if (c->restart != NO_SIGN && differ(d, c->agrees ? aims : p->sensor_aims, d->aims)) {
        double *row = branch(d, c, p, late, c->restart == SLIPPED ? FAULT * FAULT : FAULT);
        row[TOLD] = 0;
        copy(row + AIMS, d->aims, p->aim_count);
        if (behind) row[LEAD] = late;
    }
    c->tracking = 1;
    c->restart = NO_SIGN;
}

/* Predict a hypothesis's law up to the step that is this late. */
static void advance(const fewbits_one_way *d, const fewbits_clock *c, const parts *p, double *row, int32_t late)
{
    for (; row[AGE] > late; row[AGE] -= 1) {
        push_of(d, p, place_of(p, c, d->delay + (int32_t)row[AGE]));
        predict(row + AIMS + p->aim_count, d->states, d->a, p->push, d->noise, p->whole);
    }
}

/* Take a frame into one normal law. Returns the chance of that frame. */
static APART double likelihood(const fewbits_one_way *d, const parts *p, double *law, const double *place, const double *centres)
{
    size_t n = d->states, channel, i, j;
    double total = 1;
    for (channel = 0; channel < d->channels; channel++) {
        double deviation, mean = along(law, d->state_probes + channel * n, n, d->blurs[channel], p->push, &deviation);
        sight s = sight_of(d, place, centres, channel, mean, deviation, 1);
        double low = (s.low - mean) / deviation, high = (s.high - mean) / deviation;
        double best = s.outside, widening = 1, shift = 0, left = 1;
        if (s.outside >= 1) {
            total /= d->levels[channel];
            continue;
        }
        for (i = 0; i <= SHOCK_COUNT; i++) {
            double factor = i ? shocks[i - 1][0] : 1, moved = 0, kept = 0, chance;
            if (i == SHOCK_COUNT) factor = within(low > -high ? low : -high, factor, ENDLESS);
            chance = (i ? shocks[i - 1][1] : 1) * cut(low / factor, high / factor, &moved, &kept);
            if (!i) total *= within(chance > s.outside ? chance : s.outside, shocks[0][1] / d->levels[channel], 1);
            if (chance > best) {
                best = chance;
                widening = factor;
                shift = moved;
                left = kept;
            }
        }
        for (i = 0; i < n; i++) {
            double *row = law + 1 + (i + 1) * n;
            law[i + 1] += widening * shift * p->push[i];
            for (j = 0; j < n; j++) row[j] = widening * widening * (row[j] + (left - 1) * (p->push[i] * p->push[j]));
        }
        if (s.tagged) law[n] = 2 * place[channel + 1] - 1;
    }
    return total;
}

/* Sort the hypotheses by their odds, and keep the likelier half at most. */
static void rank(fewbits_clock *c, const parts *p)
{
    size_t count = c->rivals, place, other, i;
    double best;
    for (place = 0; place < count; place++)
        for (other = place + 1; other < count; other++) {
            double *one = rival_at(p, place), *two = rival_at(p, other);
            if (!(two[ODDS] > one[ODDS])) continue;
            for (i = 0; i < AIMS + p->aim_count + p->law; i++) {
                double kept = one[i];
                one[i] = two[i];
                two[i] = kept;
            }
        }
    best = p->rivals[ODDS];
    c->rivals = 0;
    for (place = 0; place < count && place < (FEWBITS_ONE_WAY_RIVALS(p->ring) + 1) / 2; place++)
        if ((rival_at(p, place)[ODDS] /= best) > DISMISSED) c->rivals++;
}

/* Go over to the likeliest hypothesis, whose law of the step before is in p->before. Returns the
 * lateness to which the frame moves. */
static int32_t adopt(const fewbits_one_way *d, fewbits_clock *c, const parts *p, int32_t late)
{
    const double *best = p->rivals;
    int32_t lead = (int32_t)best[LEAD], misdated;
    size_t i;
    for (i = 0; i < c->rivals; i++) rival_at(p, i)[LEAD] -= lead;
    if (lead) {
        c->shift = (c->shift + c->modulus - lead) % c->modulus;
        copy(place_of(p, c, d->delay + late - lead), place_of(p, c, d->delay + late), 1 + d->channels);
    }
    for (misdated = late; misdated < late - lead; misdated++) *place_of(p, c, d->delay + misdated) = NONE;
    c->newest = c->judged = c->redo = c->late = c->judged_late = late -= lead;
    c->settled = late + 1;
    c->agrees = best[TOLD] > 0;
    copy(p->sensor_aims, best + AIMS, p->aim_count);
    copy(belief_at(c, p, late + 1), p->before, p->law);
    *count_at(c, p, late + 1) = 1;
    return late;
}

/* Weigh the hypotheses by the newest frame, which is dated this late. Returns its lateness by the
 * likeliest one. */
static APART int32_t weigh(const fewbits_one_way *d, fewbits_clock *c, const parts *p, int32_t late)
{
    const double *place = place_of(p, c, d->delay + late), *aims = place + 1 + d->channels, *best = p->rivals;
    size_t i;
    /* No hypothesis about an earlier dating holds any longer. */
    for (i = 0; c->redated && i < c->rivals; i++) rival_at(p, i)[LEAD] = 0;
    c->redated = 0;
    branch_on_events(d, c, p, late, aims);
    c->judged = c->judged_late = late;
    if (c->agrees || !differ(d, p->sensor_aims, aims)) {
        p->rivals[TOLD] = c->agrees = 1;
        copy(p->sensor_aims, aims, p->aim_count);
    }
    if (!c->rivals) return late;

    for (i = 0; i < c->rivals; i++) {
        double *row = rival_at(p, i), *law = row + AIMS + p->aim_count;
        int32_t own_late = late - (int32_t)row[LEAD];
        if (own_late < 0 || own_late > d->window) {
            row[ODDS] = 0;
            continue;
        }
        advance(d, c, p, row, own_late + 1);
        copy(p->w.laws, law, p->law);
        row[AGE] = own_late + 1;
        advance(d, c, p, row, own_late);
        if (row[TOLD] > 0) copy(row + AIMS, place_of(p, c, d->delay + own_late) + 1 + d->channels, p->aim_count);
        row[ODDS] *= within(likelihood(d, p, law, place, row + AIMS + d->inputs), 1e-30, ENDLESS);
        if (row[ODDS] > best[ODDS]) {
            best = row;
            copy(p->before, p->w.laws, p->law);
        }
    }
    rank(c, p);
    if (best != p->rivals) late = adopt(d, c, p, late);
    if (!--c->hearing || c->rivals == 1) c->rivals = 0;
    return late;
}

/* Keep each hypothesis within reach of the actions that the controller remembers. */
static void pass_a_step(const fewbits_one_way *d, const fewbits_clock *c, const parts *p)
{
    size_t i;
    for (i = 0; i < c->rivals; i++) {
        double *row = rival_at(p, i);
        advance(d, c, p, row, d->window);
        row[AGE] += 1;
        if (c->judged_late - row[LEAD] > d->allowed) row[ODDS] = within(row[ODDS] * LASTING, DISMISSED, ENDLESS);
    }
}

/* Whether the sensor has another setpoint, so far off that its cells cannot follow ours. */
static int are_apart(const fewbits_one_way *d, const fewbits_clock *c, const double *aims, const double *sensor_aims)
{
    size_t i;
    for (i = 0; i < d->channels && !c->agrees && d->reach; i++)
        if (magnitude(aims[d->inputs + i] - sensor_aims[d->inputs + i]) > d->reach[i]) return 1;
    return 0;
}
