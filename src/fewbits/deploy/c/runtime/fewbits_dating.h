/* fewbits runtime: find the step at which a frame was measured, and file it there. It is part of
 * fewbits_one_way.c, and follows the Python one. MIT licence. */

/* The sensor's count has jumped, so it may have restarted. */
static void note_jump(fewbits_clock *c, int by_one_step)
{
    if (c->restart < JUMPED) c->restart = by_one_step ? SLIPPED : JUMPED;
}

static void redate(fewbits_clock *c, int32_t shift, int32_t modulus)
{
    c->shift = shift;
    c->modulus = modulus;
    c->redated = 1;
}

/* Whether a frame's step has brought another, or it is overtaken, and unexpectedly late. */
static int is_out_of_place(const fewbits_one_way *d, const fewbits_clock *c, double *state, int32_t symbol, int32_t late)
{
    parts p;
    const double *place;
    size_t i;
    find_parts(d, state, &p);
    if (!(*(place = place_of(&p, c, d->delay + late)) > NONE)) return late > d->allowed && late > c->newest;
    for (i = 0; i < d->channels; symbol /= d->levels[i++])
        if ((int32_t)place[i + 1] != symbol % d->levels[i]) return late > 0;
    return 0;
}

int32_t fewbits_date(const fewbits_one_way *d, fewbits_clock *c, double *state, int32_t symbol, int32_t mark, int32_t marks)
{
    int32_t shift, late, proposed = c->proposed;
    if (mark >= marks) {
        redate(c, -1, 0);
        return 0;
    }
    shift = (mark + marks - c->mark % marks) % marks;
    c->proposed = -1;
    if (c->shift >= 0 && c->modulus == marks) {
        int early = (late = (c->shift + marks - shift) % marks) > d->window;
        if (!early && !(state && is_out_of_place(d, c, state, symbol, late))) return late;
        if (shift != proposed && !(early && (d->rate < 1 || c->rivals))) {
            c->proposed = shift;
            return early ? -1 : late;
        }
        note_jump(c, late == 1 || late == marks - 1);
    }
    redate(c, shift, marks);
    return 0;
}

int32_t fewbits_lateness(const fewbits_one_way *d, fewbits_clock *c, int32_t mark, int32_t marks) { return fewbits_date(d, c, NULL, 0, mark, marks); }

int32_t fewbits_dated_by_age(const fewbits_one_way *d, fewbits_clock *c, int32_t age)
{
    redate(c, -1, 0);
    return age - d->delay;
}

int fewbits_hear(const fewbits_one_way *d, fewbits_clock *c, double *state, int32_t symbol, int32_t mark, int32_t late)
{
    parts p;
    double *place;
    size_t i;
    if (symbol < 0 || symbol >= d->symbols || late < -d->delay) return 0;
    find_parts(d, state, &p);
    if (late <= c->newest) c->newest = c->late = late;
    if (late > d->window || late >= c->settled || *(place = place_of(&p, c, d->delay + late)) > NONE) return 0;
    place[0] = is_fine(d, mark) ? FINE : USUAL;
    for (i = 0; i < d->channels; symbol /= d->levels[i++]) place[i + 1] = symbol % d->levels[i];
    c->redo = late > c->redo ? late : c->redo;
    c->quiet = 0;
    if (mark > 0 && mark == d->marks) c->restart = MARKED;
    return 1;
}
