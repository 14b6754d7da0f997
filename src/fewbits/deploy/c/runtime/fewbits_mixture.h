/* fewbits runtime: a belief as a sum of normal laws. It is part of fewbits_one_way.c. A law is its
 * weight, its mean and its covariance. MIT licence. */
$constants

/* The edges of the slices on either side, in deviations of the belief. */
static const double slice_edges[STEP_COUNT] FEWBITS_IN_FLASH = {$steps};
#ifdef __AVR__
#define STEP(rank) pgm_read_float(slice_edges + (rank))
#else
#define STEP(rank) slice_edges[rank]
#endif

/* A measurement is from `low` to `high`, or with the odds `outside` anywhere else. */
typedef struct { const double *probe; double blur, low, high, outside, mean, deviation; int stride, tagged; } sight;

typedef struct { double *laws, *spreads; } work;

static double root(double x)
{
    double scale = 1, guess = 1;
    int round;
    for (x = within(x, 1e-37, 1e37); x > 2; x /= 4) scale *= 2;
    for (; x < 0.5; x *= 4) scale /= 2;
    for (round = 0; round < 4; round++) guess = (guess + x / guess) / 2;
    return scale * guess;
}

/* The standard normal density. */
static double height(double x)
{
    double power = -x * x / 2, value = 1;
    int halvings = 0, k;
    for (; power < -0.5; halvings++) power /= 2;
    for (k = 13; k > 0; k--) value = 1 + value * power / k;
    while (halvings-- > 0) value *= value;
    return 0.3989422804014327 * value;
}

/* The mass above x, where the density is `at`: by a series, or further out by a continued fraction. */
static double above(double x, double at)
{
    double size = magnitude(x), sum = size;
    int k;
    if (size < 3) {
        for (sum = 1, k = 61; k > 1; k -= 2) sum = 1 + sum * x * x / k;
        return 0.5 - at * x * sum;
    }
    for (k = 30; k > 0; k--) sum = size + k / sum;
    return x > 0 ? at / sum : 1 - at / sum;
}

/* The mass of a standard normal law between two points, and there its mean and its variance. */
static double cut(double from, double to, double *mean, double *variance)
{
    double side = from + to > 0 ? 1 : -1, low = side > 0 ? from : -to, high = side > 0 ? to : -from, near, far, mass;
    if (low > FAR) return 0;
    low = within(low, -2 * FAR, 2 * FAR);
    high = within(high, -2 * FAR, 2 * FAR);
    if (high - low < 0.05) {
        *mean = side * (low + high) / 2;
        *variance = (high - low) * (high - low) / 12;
        return (high - low) * height(*mean);
    }
    near = height(low);
    far = height(high);
    mass = above(low, near) - above(high, far);
    *mean = side * (near - far) / mass;
    *variance = within(1 + (low * near - high * far) / mass - *mean * *mean, 0, 1);
    return mass;
}

static void pool(const double *laws, size_t count, size_t n, double *out)
{
    size_t size = 1 + n + n * n, i, j;
    const double *law, *end = laws + count * size;
    for (i = 0; i < size; i++) out[i] = 0;
    for (law = laws; law < end; law += size) out[0] += law[0];
    for (law = laws; law < end; law += size)
        for (i = 1; i <= n; i++) out[i] += law[0] / out[0] * law[i];
    for (law = laws; law < end; law += size)
        for (i = 1; i <= n; i++)
            for (j = 1; j <= n; j++) out[i * n + j] += law[0] / out[0] * (law[i * n + j] + (law[i] - out[i]) * (law[j] - out[j]));
}

/* The mean of a measurement and its deviation. `spread` gets the state at one such deviation. */
static double along(const double *law, const double *probe, size_t n, double blur, double *spread, double *deviation)
{
    size_t i;
    for (i = 0; i < n; i++) spread[i] = dot(law + 1 + (i + 1) * n, probe, n);
    *deviation = root(blur + dot(spread, probe, n));
    for (i = 0; i < n; i++) spread[i] /= *deviation;
    return dot(probe, law + 1, n);
}

static void widen(const double *law, size_t n, double factor, double weight, double *out)
{
    size_t i;
    for (i = 1; i <= n + n * n; i++) out[i] = law[i] * (i > n ? factor * factor : 1);
    out[0] = weight;
}

/* Add a multiple of a covariance to a law's, in its first so many states. */
static void loosen(double *law, size_t n, const double *cov, double factor, size_t states)
{
    size_t i, j;
    for (i = 0; i < states; i++)
        for (j = 0; j < states; j++) law[1 + (i + 1) * n + j] += factor * cov[i * n + j];
}

static void predict(double *law, size_t n, const double *a, const double *push, const double *noise, double *room)
{
    size_t i, j;
    for (i = 0; i < n; i++)
        for (room[i + 1] = push[i] + dot(a + i * n, law + 1, n), j = 0; j < n; j++) room[1 + (i + 1) * n + j] = dot(a + i * n, law + 1 + (j + 1) * n, n);
    for (i = 0; i < n; i++)
        for (law[i + 1] = room[i + 1], j = 0; j <= i; j++)
            law[1 + (i + 1) * n + j] = law[1 + (j + 1) * n + i] = noise[i * n + j] + dot(room + 1 + (i + 1) * n, a + j * n, n);
}

/* Write the one law that has the moments of the laws' parts from `start` to `stop`. Each part is
 * merged in as it is found, so that none need be kept. Returns the weight. */
static double slice_of(const work *w, size_t count, size_t n, const double *probe, double start, double stop, double odds, double *out)
{
    size_t size = 1 + n + n * n, i, j, k;
    double total = 0;
    for (i = 0; i < count; i++) {
        const double *law = w->laws + i * size, *spread = w->spreads + i * (n + 1);
        double mean = dot(probe, law + 1, n), from = within((start - mean) / spread[n], -1e9, 1e9), to = within((stop - mean) / spread[n], -1e9, 1e9);
        double shift = 0, left = 0, weight = odds * cut(from, to, &shift, &left) * law[0], share, rest;
        if (!(weight > 0)) continue;
        for (j = 0; j < size && !(total > 0); j++) out[j] = 0;
        share = weight / (total + weight);
        rest = total / (total + weight);
        out[0] = total += weight;
        for (j = 0; j < n; j++)
            for (k = 0; k < n; k++) {
                size_t at = 1 + (j + 1) * n + k;
                double apart = (law[j + 1] + shift * spread[j] - out[j + 1]) * (law[k + 1] + shift * spread[k] - out[k + 1]);
                out[at] = rest * out[at] + share * (law[at] + (left - 1) * (spread[j] * spread[k]) + rest * apart);
            }
        for (j = 0; j < n; j++) out[j + 1] = rest * out[j + 1] + share * (law[j + 1] + shift * spread[j]);
    }
    return total;
}

/* Take in a measurement. Returns the new number of laws, or 0 if the belief gives it no chance. */
static size_t sliced(double *belief, size_t count, size_t n, const sight *s, const work *w)
{
    size_t size = 1 + n + n * n, kept = 0, i;
    double anchor = within(s->mean, s->low, s->high), start = s->outside > 0 ? -ENDLESS : s->low, total = 0;
    int rank = -STEP_COUNT;
    copy(w->laws, belief, count * size);
    for (i = 0; i < count; i++) {
        double *spread = w->spreads + i * (n + 1);
        along(w->laws + i * size, s->probe, n, s->blur, spread, spread + n);
    }
    while (start < (s->outside > 0 ? ENDLESS : s->high) && kept + SHOCK_COUNT < FEWBITS_ONE_WAY_LAWS) {
        double stop = rank >= STEP_COUNT ? ENDLESS : anchor + s->deviation * (rank >= 0 ? STEP(rank) : -STEP(-1 - rank));
        if (!(stop > start)) {
            rank += s->stride;
            continue;
        }
        stop = within(stop, start, start < s->low ? s->low : start < s->high ? s->high : stop);
        if (slice_of(w, count, n, s->probe, start, stop, s->low <= start && start < s->high ? 1 : s->outside, belief + kept * size) > 0) {
            if (s->tagged) belief[kept * size + n] = start >= (s->low > -ENDLESS / 2 ? s->low : s->high) ? 1 : -1;
            total += belief[kept++ * size];
        }
        start = stop;
    }
    for (count = i = 0; i < kept; i++)
        if (belief[i * size] > SLIGHT * total) widen(belief + i * size, n, 1, belief[i * size] / total, belief + count++ * size);
    return count;
}
