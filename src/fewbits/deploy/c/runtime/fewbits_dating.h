/* fewbits runtime: find the step at which a frame was measured, and file it there. It is part of
 * fewbits_one_way.c, and follows the Python one. MIT licence. */

static void redate(fewbits_clock *c, int32_t shift, int32_t modulus)
{
    c->shift = shift;
    c->modulus = modulus;
    c->redated = 1;
}

int32_t fewbits_lateness(const fewbits_one_way *d, fewbits_clock *c, int32_t mark, int32_t marks)
{
    int32_t shift, late, proposed = c->proposed;
    if (mark >= marks) {
        redate(c, -1, 0);
        return 0;
    }
    shift = (mark + marks - c->mark % marks) % marks;
    c->proposed = -1;
    if (c->shift >= 0 && c->modulus == marks) {
        if ((late = (c->shift + marks - shift) % marks) <= d->window) return late;
        if (shift != proposed && d->rate >= 1 && !c->rivals) {
            c->proposed = shift;
            return -1;
        }
        if (c->restart < JUMPED) c->restart = JUMPED;
    }
    redate(c, shift, marks);
    return 0;
}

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
