/* fewbits runtime: integral action for the table coder. It is part of fewbits_table.c, and gives the
 * same bits as the Python one, where its method is explained. MIT licence. */
$constants

enum { BIAS, LEAD, TOLD, EVIDENCE, WANTED, DOUBT, AGE, LEFT, AIM, LOAD, TREND };

/* A design with integral action keeps its memory right after its state. */
static int64_t *memory_of(const void *state) { return (int64_t *)(uintptr_t)((const fewbits_table_state *)state + 1); }

static int64_t absolute(int64_t x) { return x < 0 ? -x : x; }

static int64_t fine(int64_t x) { return x * ((int32_t)1 << FRACTION); }

static int64_t own_action(const fewbits_table *table, const int64_t *m, int64_t wanted)
{
    return within(wanted + m[AIM] - rounded(m[LOAD], FRACTION), OF(lowest), OF(highest));
}

int64_t fewbits_table_integral_act(const fewbits_table *table, fewbits_table_state *end, int64_t correction, int64_t wanted, int score)
{
    const struct fewbits_table_integral *k = OF(integral);
    int64_t *m = memory_of(end), scale = scaled((int32_t)ONCE << PLACES, end->learnt > 0 ? (int)(end->learnt >> GAIN_PLACES) : 0);
    int64_t reach = INTEGRAL(reach) * scale / ONCE, surprise = product(&k->meaning, fine(within(correction, -reach, reach)));
    int64_t shown = m[BIAS] + surprise, haste = within(within(scale, 0, MOST_HURRY * (int32_t)ONCE), 0, INTEGRAL(haste)), shared, unexplained, ratio;
    int64_t change = absolute(m[DOUBT]) >> FRACTION, given_up = change < INTEGRAL(sure) ? within(m[DOUBT], -INTEGRAL(leak), INTEGRAL(leak)) : 0;

    if (!OF(adaptive) && score != NO_SCORE) end->learnt = (int32_t)within(end->learnt + (int32_t)(score - SLACK) * PACE * WARY_PACE, 0, MOST_SCALE);
    m[BIAS] = saturated(m[BIAS] + down(product(&k->learning, surprise) * haste, 4));
    if (m[LEFT] > 0) {
        m[EVIDENCE] = within(m[EVIDENCE] + correction, -MOST, MOST);
        m[AGE] = within(m[AGE] + 1, 0, MOST);
        if (2 * absolute(m[EVIDENCE]) > change && m[EVIDENCE] * m[EVIDENCE] > INTEGRAL(alarm) * m[AGE]) given_up = m[DOUBT];
    }
    m[LEAD] = saturated(m[LEAD] - given_up);
    m[DOUBT] = m[LEFT] > 0 || change < INTEGRAL(sure) ? m[DOUBT] - given_up : 0;

    shared = within(wanted + rounded(m[LEAD], FRACTION), OF(lowest), OF(highest));
    end->action = own_action(table, m, wanted);
    m[LEFT] -= m[LEFT] > 0 && OF(lowest) < shared && shared < OF(highest);
    unexplained = saturated(shown + fine(shared - end->action) - m[LOAD]);
    m[TREND] += down(unexplained - m[TREND], TREND_BITS);
    ratio = within((absolute(m[TREND]) >> (FRACTION - 8)) / (INTEGRAL(plain) * scale), 0, 4 * ONCE);
    haste = within(ONCE + ratio * ratio * ratio * ratio / ((int32_t)ONCE * ONCE * ONCE), 0, INTEGRAL(haste));
    m[LOAD] = saturated(m[LOAD] + down(product(&k->following, unexplained) * haste, 4));
    m[WANTED] = saturated(wanted);
    return shared + rounded(m[BIAS], FRACTION);
}

void fewbits_table_integral_aim(const fewbits_table *table, fewbits_table_state *end, int64_t offset)
{
    int64_t *m = memory_of(end), aim = saturated(offset - OF(offset)), jump = saturated(aim - m[TOLD]);
    m[AIM] = aim;
    end->action = own_action(table, m, m[WANTED]);
    if (!jump || !INTEGRAL(patience)) return;
    m[LEAD] = saturated(m[LEAD] + fine(jump));
    m[TOLD] = aim;
    if (!m[LEFT]) m[EVIDENCE] = m[AGE] = 0;
    m[DOUBT] = saturated(m[DOUBT] + fine(jump));
    m[LEFT] = INTEGRAL(patience);
}

void fewbits_table_integral_save(const fewbits_table_state *end, uint8_t *out)
{
    unsigned i;
    for (i = 0; i < AIM; i++) fewbits_put(out + 8 * i, (uint64_t)(memory_of(end)[i] + FEWBITS_LIMIT), 8);
}

int fewbits_table_integral_load(const fewbits_table *table, fewbits_table_state *end, const uint8_t *in)
{
    int64_t *m = memory_of(end);
    unsigned i;
    for (i = 0; i < AIM; i++)
        if (fewbits_get(in + 8 * i, 8) > 2 * (uint64_t)FEWBITS_LIMIT) return 0;
    for (i = 0; i < AIM; i++) m[i] = (int64_t)fewbits_get(in + 8 * i, 8) - FEWBITS_LIMIT;
    end->action = own_action(table, m, m[WANTED]);
    return 1;
}
