/* fewbits runtime: a table coder's state, measured against what is usual. It is part of
 * fewbits_table.c, and gives the same bits as the Python one, where its method is explained. MIT licence. */
$constants

#define GAUGE(field) FEWBITS_READ(gauge->field)

/* With a state, a size is in units of the noise that it has learnt. */
FEWBITS_ONE_COPY static uint32_t size_of(const fewbits_table *table, const fewbits_table_state *end, int64_t value, int64_t usual)
{
    int exponent = OF(adaptive) && end && end->learnt > 0 ? (int)(end->learnt >> GAIN_PLACES) : 0;
    int64_t scale = scaled((int32_t)USUAL << PLACES, exponent);
    return (uint32_t)within((value < 0 ? -value : value) * USUAL * USUAL / (usual * scale), 0, MOST_SIZE);
}

FEWBITS_ONE_COPY static int64_t free_response(const fewbits_table *table, const fewbits_table_state *end)
{
    return saturated(end->prediction - end->action - OF(drift));
}

uint32_t fewbits_table_miss(const fewbits_table *table, const fewbits_table_gauge *gauge, const fewbits_table_state *end, const int64_t *y)
{
    return size_of(table, end, saturated(*y) - OF(reference) - end->prediction, GAUGE(usual_miss));
}

void fewbits_table_restart(const fewbits_table *table, const fewbits_table_gauge *gauge, fewbits_table_state *end, const int64_t *y, int again)
{
    int64_t prediction = saturated(saturated(*y) - OF(reference));
    if (again && OF(integral)) memory_of(end)[BIAS] = saturated(memory_of(end)[BIAS] + fine(prediction - end->prediction));
    end->prediction = prediction;
    end->error = 0;
    end->index = GAUGE(row);
    end->zoom = GAUGE(zoom);
    end->side = 0;
    end->evidence = 0;
    end->alarm = ALARM;
}

FEWBITS_ONE_COPY void fewbits_table_target(const fewbits_table *table, const fewbits_table_gauge *gauge, const int64_t *setpoint, int64_t *target)
{
    *target = setpoint ? product(&table->a, saturated(saturated(*setpoint) - GAUGE(origin))) : GAUGE(target);
}

FEWBITS_ONE_COPY void fewbits_table_sight(const fewbits_table *table, const fewbits_table_gauge *gauge, fewbits_table_state *end, const int64_t *predicted, const int64_t *target, int stated, fewbits_sight *sight)
{
    const fewbits_table_state *scaled_by = stated ? NULL : end;
    int64_t response = free_response(table, end), usual = GAUGE(usual_innovation);
    sight->innovation = size_of(table, scaled_by, response - product(&table->a, *predicted), usual);
    if (OF(integral)) {
        const int64_t *m = memory_of(end);
        int64_t shared = within(m[WANTED] + rounded(m[LEAD], FRACTION), OF(lowest), OF(highest));
        response = end->prediction - shared - rounded(m[BIAS], FRACTION) - OF(drift);
    }
    sight->distance = size_of(table, scaled_by, response - *target, usual);
    sight->uncontrolled = size_of(table, scaled_by, GAUGE(rest) - *target, usual) + GAUGE(spread);
}

FEWBITS_ONE_COPY static int explains(const fewbits_table *table, int64_t wanted, int64_t action, int64_t slack)
{
    int64_t difference = within(wanted, OF(lowest), OF(highest)) - action;
    return -slack <= difference && difference <= slack;
}

FEWBITS_ONE_COPY int fewbits_table_follow(const fewbits_table *table, const fewbits_table_gauge *gauge, fewbits_table_state *end, const int64_t *own, int told)
{
    int64_t response = free_response(table, end), feedback = product(&gauge->share, response);
    int64_t slack = TABLE_SLACK + ((response < 0 ? -response : response) >> 24);
    int followed_fits = explains(table, end->offset - feedback, end->action, slack);
    int is_free = OF(lowest) + slack < end->action && end->action < OF(highest) - slack;
    if (OF(integral)) return memory_of(end)[TOLD] ? FEWBITS_OTHER_SETPOINT : FEWBITS_SAME_SETPOINT;
    if (explains(table, *own - feedback, end->action, slack) && (is_free || told || end->offset == *own || !followed_fits)) {
        end->offset = *own;
        return is_free ? FEWBITS_SAME_SETPOINT : FEWBITS_UNKNOWN_SETPOINT;
    }
    if (!followed_fits) end->offset = saturated(end->action + feedback);
    return FEWBITS_OTHER_SETPOINT;
}
