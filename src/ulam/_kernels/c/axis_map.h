/* Maps of each axis on its own. */

#define BINS 256

/* Coefficients of 1, y and y^2. The fourth number lets one vector move all of them. */
typedef struct {
    double of[4];
} Quadratic;

typedef struct {
    const Quadratic *tables; /* BINS for each mapped axis */
    const int64_t *table_of; /* for each axis, its table's number, or -1 */
    const double *low, *high;
    double *jacobian;
} AxisMap;

/* Whatever y is, the bin exists. */
INLINE uint64_t bin_of(double y) {
    const double place = clipped(y * BINS, 0, BINS - 1), rounded = place + ROUNDER;
    return (to_bits(rounded) - (to_bits(fabs(place) - (rounded - ROUNDER)) >> 63)) % BINS;
}

/* The quadratic at y. Its slope there joins the Jacobian. */
INLINE double quadratic(double constant, double linear, double square, double y, double *jacobian) {
    const double bend = square * y, inner = linear + bend;
    *jacobian *= bend + inner;
    return inner * y + constant;
}

INLINE void map_tile(Level level, AxisMap map, ptrdiff_t axis, ptrdiff_t count,
                     const double *restrict y, double *restrict u, double *restrict jacobian) {
    const double low = map.low[axis], high = map.high[axis];
    if (map.table_of[axis] < 0) {
        for (ptrdiff_t j = 0; j < count; j++) u[j] = clipped(y[j], low, high);
        return;
    }
    const Quadratic *restrict table = map.tables + map.table_of[axis] * BINS;
    uint64_t bins[TILE];
    Quadratic found[TILE];
    for (ptrdiff_t j = 0; j < count; j++) bins[j] = bin_of(y[j]);
    /* Copying whole entries first beats gathering each coefficient, if vectors are wide. */
    if (level == AVX512) UNROLLED for (ptrdiff_t j = 0; j < count; j++) found[j] = table[bins[j]];
    for (ptrdiff_t j = 0; j < count; j++) {
        const double *of = level == AVX512 ? found[j].of : table[bins[j]].of;
        u[j] = clipped(quadratic(of[0], of[1], of[2], y[j], jacobian + j), low, high);
    }
}

INLINE void map_axes(Level level, Matrix y, AxisMap map, Matrix u) {
    fill(map.jacobian, u.columns, 1);
    for (ptrdiff_t axis = 0; axis < u.rows; axis++)
        for (ptrdiff_t first = 0; first < u.columns; first += TILE)
            map_tile(level, map, axis, at_most(u.columns - first, TILE), floats(y, axis) + first,
                     floats(u, axis) + first, map.jacobian + first);
}

/* A row of `pieces` holds each bin's start, then each bin's slope there, then each one's bend. */
INLINE void invert_rows(Level level, Matrix u, Matrix pieces, Matrix y, Matrix slopes) {
    for (ptrdiff_t row = 0; row < u.rows; row++) {
        const double *starts = floats(pieces, row), *lefts = starts + BINS, *bends = lefts + BINS;
        for (ptrdiff_t first = 0; first < u.columns; first += TILE) {
            const ptrdiff_t count = at_most(u.columns - first, TILE);
            const double *restrict at = floats(u, row) + first;
            double *restrict to = floats(y, row) + first;
            double *restrict slope = floats(slopes, row) + first;
            int32_t bins[TILE] = {0};
            for (int32_t step = BINS / 2; step; step /= 2)
                for (ptrdiff_t j = 0; j < count; j++)
                    bins[j] += step & -(starts[bins[j] + step] <= at[j]);
            for (ptrdiff_t j = 0; j < count; j++) {
                const double left = lefts[bins[j]], past = at[j] - starts[bins[j]];
                slope[j] = sqrt(greater(1e-300, left * left + 4 * bends[bins[j]] * past));
                to[j] = clipped((double)bins[j] / BINS + 2 * past / (left + slope[j]), ABOVE_ZERO,
                                BELOW_ONE);
            }
        }
    }
}

/* A row of `densities` has at least two values. Whatever they are, no index leaves it. */
INLINE void quantile_slopes(Level level, Matrix densities, Matrix slopes) {
    const ptrdiff_t cells = densities.columns - 1;
    for (ptrdiff_t row = 0; row < densities.rows; row++) {
        const double *restrict p = floats(densities, row);
        double *restrict slope = floats(slopes, row);
        double total = 0, before = 0, places[BINS + 3], squares[BINS + 1];
        for (ptrdiff_t cell = 0; cell < cells; cell++) total += (p[cell] + p[cell + 1]) / 2;
        const double per_bin = total / BINS;
        ptrdiff_t cell = 0;
        for (int edge = 0; edge < BINS; edge++) {
            double after = before + (p[cell] + p[cell + 1]) / 2;
            while (cell + 1 < cells && after <= per_bin * edge)
                cell++, before = after, after += (p[cell] + p[cell + 1]) / 2;
            const double share = (per_bin * edge - before) / (after - before);
            const double left = p[cell] * p[cell], right = p[cell + 1] * p[cell + 1];
            places[1 + edge] = (double)cell + share, squares[edge] = left + share * (right - left);
        }
        places[0] = 0, places[BINS + 1] = places[BINS + 2] = (double)cells;
        squares[BINS] = p[cells] * p[cells];
        for (int edge = 0; edge <= BINS; edge++) {
            const double *at = places + edge, most = 2 * greater(at[1] - at[0], at[2] - at[1]);
            slope[edge] = lesser(per_bin / sqrt(squares[edge]), most) / (double)cells;
        }
    }
}

/* Each row of `x` times its scale, plus its shift. */
INLINE void affine(Level level, Matrix x, const double *scales, const double *shifts, Matrix out) {
    for (ptrdiff_t row = 0; row < x.rows; row++) {
        const double *restrict from = floats(x, row), scale = scales[row], shift = shifts[row];
        double *restrict to = floats(out, row);
        for (ptrdiff_t j = 0; j < x.columns; j++) to[j] = from[j] * scale + shift;
    }
}
