/* The passes over a function's values. Value j always goes to lane j % LANES. */

enum { LEAST, MOST, MEAN, M2, M3, M4, MASS, HITS, SUMMARY_LENGTH };

typedef struct {
    double least[LANES], most[LANES], sum[LANES], lost[LANES], mass[LANES], hits[LANES];
    double squares[LANES], cubes[LANES], fourths[LANES], offsets[LANES];
} Sums;

/* Knuth's exact sum of two floats: `lost` gathers what rounding takes from `sum`. */
INLINE void add_exactly(double *sum, double *lost, double x) {
    const double total = *sum + x, taken = total - *sum;
    *lost += (*sum - (total - taken)) + (x - taken);
    *sum = total;
}

/* Takes in `depth` values, LANES apart. Several at once save loads and stores of the sums. */
INLINE void add_to_lane(Sums *restrict sums, ptrdiff_t lane, const double *restrict values,
                        int depth, double centre) {
    double least = sums->least[lane], most = sums->most[lane];
    double sum = -0., mass = -0., hits = -0., offsets = -0., squares = -0., cubes = -0.;
    double fourths = -0.;
    for (int i = 0; i < depth; i++) {
        const double x = values[i * LANES], offset = x - centre, square = offset * offset;
        least = lesser(x, least), most = greater(x, most);
        sum += x, mass += fabs(x), hits += x != 0 ? 1 : 0;
        offsets += offset, squares += square, cubes += square * offset, fourths += square * square;
    }
    sums->least[lane] = least, sums->most[lane] = most;
    add_exactly(&sums->sum[lane], &sums->lost[lane], sum);
    sums->mass[lane] += mass, sums->hits[lane] += hits, sums->offsets[lane] += offsets;
    sums->squares[lane] += squares, sums->cubes[lane] += cubes, sums->fourths[lane] += fourths;
}

/* The mean of the first 64th of a row. That is within 8 standard deviations of the whole mean, so
 * moments about it lose at most two digits when they are moved there. */
INLINE double provisional_mean(const double *x, ptrdiff_t count) {
    const ptrdiff_t some = at_most(count, count / 64 + LANES);
    double sums[LANES] = {0}, total = 0;
    ptrdiff_t j = 0;
    for (; j + LANES <= some; j += LANES)
        for (int lane = 0; lane < LANES; lane++) sums[lane] += x[j + lane] - x[0];
    for (; j < some; j++) total += x[j] - x[0];
    for (int lane = 0; lane < LANES; lane++) total += sums[lane];
    return x[0] + total / (double)some;
}

INLINE double sum_of_lanes(const double *lanes) {
    double total = 0;
    for (int lane = 0; lane < LANES; lane++) total += lanes[lane];
    return total;
}

INLINE void summarise_row(const double *x, ptrdiff_t count, double *summary) {
    const double centre = provisional_mean(x, count), n = (double)count;
    Sums sums;
    memset(&sums, 0, sizeof sums);
    fill(sums.least, LANES, x[0]), fill(sums.most, LANES, x[0]);
    ptrdiff_t j = 0;
    for (; j + 4 * LANES <= count; j += 4 * LANES)
        for (int lane = 0; lane < LANES; lane++) add_to_lane(&sums, lane, x + j + lane, 4, centre);
    for (; j < count; j += LANES)
        for (ptrdiff_t lane = 0; lane < at_most(count - j, LANES); lane++)
            add_to_lane(&sums, lane, x + j + lane, 1, centre);

    double least = x[0], most = x[0], sum = 0, lost = sum_of_lanes(sums.lost);
    for (int lane = 0; lane < LANES; lane++) {
        least = lesser(sums.least[lane], least), most = greater(sums.most[lane], most);
        add_exactly(&sum, &lost, sums.sum[lane]);
    }
    const double mass = sum_of_lanes(sums.mass);
    const double mean = clipped((sum + lost) / n, least, most), gap = centre - mean;
    const double s1 = sum_of_lanes(sums.offsets), s2 = sum_of_lanes(sums.squares);
    const double s3 = sum_of_lanes(sums.cubes), s4 = sum_of_lanes(sums.fourths);
    summary[LEAST] = mass != mass ? mass : least;
    summary[MOST] = mass != mass ? mass : most;
    summary[MEAN] = mean;
    summary[M2] = greater(0, s2 + gap * (2 * s1 + gap * n));
    summary[M3] = s3 + gap * (3 * s2 + gap * (3 * s1 + gap * n));
    summary[M4] = greater(0, s4 + gap * (4 * s3 + gap * (6 * s2 + gap * (4 * s1 + gap * n))));
    summary[MASS] = mass;
    summary[HITS] = sum_of_lanes(sums.hits);
}

INLINE void summarise(Level level, Matrix values, Matrix summary) {
    for (ptrdiff_t row = 0; row < values.rows; row++) {
        double found[SUMMARY_LENGTH];
        summarise_row(floats(values, row), values.columns, found);
        for (int each = 0; each < SUMMARY_LENGTH; each++) floats(summary, each)[row] = found[each];
    }
}

#define GROUPS_AT_ONCE 64

/* Values above `high` fill `out` from its front, and the negatives of those below `low` from its
 * back. `low` may be the greater, so `out` has room for each value twice.
 *
 * How many such values a group of 64 holds is hard to predict. So each round takes one from every
 * group that has any left, and no branch depends on a single group. */
INLINE void beyond(Level level, const double *x, ptrdiff_t count, double low, double high,
                   double *out, ptrdiff_t *counts) {
    double *front = out, *back = out + 2 * count;
    for (ptrdiff_t first = 0; first < count;) {
        const double *groups[GROUPS_AT_ONCE];
        uint64_t masks[GROUPS_AT_ONCE];
        int listed = 0;
        for (int i = 0; i < GROUPS_AT_ONCE && first < count; i++, first += 64) {
            groups[listed] = x + first;
            masks[listed] = outside(x + first, at_most(count - first, 64), low, high);
            listed += masks[listed] != 0;
        }
        while (listed) {
            int left = 0;
            for (int i = 0; i < listed; i++) {
                const double value = groups[i][lowest_bit(masks[i])];
                *front = value, front += value > high;
                back[-1] = -value, back -= value < low;
                groups[left] = groups[i], masks[left] = masks[i] & (masks[i] - 1);
                left += masks[left] != 0;
            }
            listed = left;
        }
    }
    counts[0] = front - out, counts[1] = out + 2 * count - back;
}

/* The bits of |x|. As integers they sort as the floats do, with NaN above infinity. So the top
 * bit of a difference compares two, and OR gathers such bits at every level. */
INLINE uint64_t magnitude_bits(double x) { return to_bits(x) << 1 >> 1; }

/* Copies `terms` to `out`. Where a row's largest magnitude beats `largest`, that becomes it, and
 * the row of `largest_at` becomes the point at which it first stands. */
INLINE void store_terms(Level level, Matrix terms, Matrix points, Matrix out, double *largest,
                        Matrix largest_at, int *is_finite) {
    *is_finite = 1;
    for (ptrdiff_t row = 0; row < terms.rows; row++) {
        const double *restrict from = floats(terms, row);
        double *restrict to = floats(out, row);
        uint64_t top = magnitude_bits(largest[row]);
        ptrdiff_t place = -1;
        for (ptrdiff_t first = 0; first < terms.columns; first += TILE) {
            const ptrdiff_t end = at_most(terms.columns, first + TILE);
            uint64_t beaten = 0;
            for (ptrdiff_t j = first; j < end; j++) {
                to[j] = from[j];
                beaten |= top - magnitude_bits(from[j]);
            }
            for (ptrdiff_t j = first; beaten >> 63 && j < end; j++)
                if (magnitude_bits(from[j]) > top) top = magnitude_bits(from[j]), place = j;
        }
        if (top > magnitude_bits(DBL_MAX)) *is_finite = 0;
        if (place < 0) continue;
        largest[row] = from_bits(top);
        for (ptrdiff_t axis = 0; axis < points.rows; axis++)
            floats(largest_at, row)[axis] = floats(points, axis)[place];
    }
}

INLINE void special_values(Level level, Matrix x, int *is_finite, int *has_zero) {
    uint64_t too_large = 0, zero = 0;
    for (ptrdiff_t row = 0; row < x.rows; row++) {
        const double *from = floats(x, row);
        for (ptrdiff_t j = 0; j < x.columns; j++) {
            too_large |= magnitude_bits(DBL_MAX) - magnitude_bits(from[j]);
            zero |= magnitude_bits(from[j]) - 1;
        }
    }
    *is_finite = !(too_large >> 63), *has_zero = (int)(zero >> 63);
}
