/* Points of nets and lattices, alone or fused with the axis map.
 *
 * Each aligned tile of points is the first tile, `base`, joined with one offset.
 */

#define FRACTION_BITS UINT64_C(0x000FFFFFFFFFFFFF)

typedef enum { NET, LATTICE, TENT_LATTICE } Kind;

INLINE uint64_t joined(Kind kind, uint64_t a, uint64_t b) { return kind == NET ? a ^ b : a + b; }

/* The odd multiple of 2^-53 that has the word's digits: it lies strictly inside (0, 1). */
INLINE double coordinate(Kind kind, uint64_t word) {
    const uint64_t digits = kind == NET ? word & FRACTION_BITS : word >> 12;
    const double y = from_bits(digits | ONE_BITS) - BELOW_ONE;
    return kind == TENT_LATTICE ? fabs(2 * y - 1) : y;
}

#define NET_DIGITS 52

/* Two halves, since a generator may make no more than 31 bits. */
INLINE uint64_t half_word(double u) {
    return (uint64_t)(int32_t)(greater(lesser(u, 1), 0) * 0x1p26);
}

/* Row 0 of `generator` becomes the shift, and row 1 + j the scrambled row j of `directions`. Each
 * is made from a row of `uniforms`, which holds the high halves and then the low ones. */
INLINE void scrambled_net(Level level, Matrix uniforms, Matrix directions, Matrix generator) {
    const ptrdiff_t dim = generator.columns, known = directions.columns;
    for (ptrdiff_t row = 0; row < generator.rows; row++) {
        const double *restrict u = floats(uniforms, row);
        uint64_t *restrict word = words(generator, row);
        for (ptrdiff_t axis = 0; axis < dim; axis++)
            word[axis] = half_word(u[axis]) << NET_DIGITS / 2 | half_word(u[dim + axis]);
    }
    /* Direction j has no digit after the jth. So going backwards, no noise is lost before use. */
    for (ptrdiff_t j = directions.rows - 1; j >= 0; j--) {
        const uint64_t *restrict direction = words(directions, j);
        uint64_t *column = words(generator, 1 + j);
        for (ptrdiff_t i = j; i >= 0; i--) {
            const int place = NET_DIGITS - 1 - (int)i;
            const uint64_t *noise = words(generator, 1 + i), diagonal = UINT64_C(1) << place;
            for (ptrdiff_t axis = 0; axis < known; axis++) {
                const uint64_t term = diagonal | (noise[axis] & (diagonal - 1));
                const uint64_t picked = term & (0 - (direction[axis] >> place & 1));
                column[axis] = i < j ? column[axis] ^ picked : picked;
            }
        }
    }
}

/* Looking up each point's bin would be most of the work. But the 256 points of a tile take each
 * value of their first eight digits once, and an offset only renumbers them: point j gets the
 * digits of point j XOR c in a net, and in a lattice those of the point whose mirrored number is
 * the sum of the mirrored j and c. Either way groups of eight stay together. So the table is laid
 * out once in the order of the first tile, and every other tile's is a shuffle of whole vectors.
 */

#define GROUP 8
#define GROUPS (TILE / GROUP)

typedef struct {
    double of[3][GROUP];
} Group;

typedef struct {
    uint8_t point_with[TILE]; /* by its first eight digits */
    /* A lattice's go by mirrored number, and run on past a carry. Under the tent, a bin also
     * depends on the ninth digit, which all points of a tile share. */
    Group groups[2][2 * GROUPS];
} OrderedTable;

static const uint8_t MIRRORED[GROUPS] = {0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30,
                                         1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31};

INLINE uint8_t first_digits(Kind kind, uint64_t word) {
    return (uint8_t)(word >> (kind == NET ? 44 : 56));
}

/* Returns 0 if the points lack that structure, as those of a higher-order net may. */
INLINE int order_table(Kind kind, const uint64_t *base, const Quadratic *table,
                       OrderedTable *restrict ordered) {
    for (int bit = 0; kind != NET && bit < TILE_BITS; bit++)
        if (2 * base[1 << bit] != base[1 << bit >> 1]) return 0;
    for (int j = 0; j < TILE; j++) {
        if (j && !first_digits(kind, base[j])) return 0;
        ordered->point_with[first_digits(kind, base[j])] = (uint8_t)j;
    }
    for (int ninth = 0; ninth <= (kind == TENT_LATTICE); ninth++)
        for (int group = 0; group < (kind == NET ? GROUPS : 2 * GROUPS); group++) {
            const uint64_t head =
                kind == NET ? base[GROUP * group] : base[TILE / 2] * (uint64_t)group;
            for (int lane = 0; lane < GROUP; lane++) {
                int bin = first_digits(kind, joined(kind, head, base[lane]));
                if (kind == TENT_LATTICE)
                    bin = bin < BINS / 2 ? BINS - 1 - 2 * bin - ninth : 2 * bin + ninth - BINS;
                for (int power = 0; power < 3; power++)
                    ordered->groups[ninth][group].of[power][lane] = table[bin].of[power];
            }
        }
    return 1;
}

INLINE int mirrored_lane(int lane) { return (lane & 1) << 2 | (lane & 2) | (lane & 4) >> 2; }

/* `turn` must be a constant, for the compiler to make one shuffle of the innermost loop. */
INLINE void shuffle(Kind kind, int turn, int leap, const Group *restrict groups,
                    double (*restrict of)[TILE]) {
    for (int group = 0; group < GROUPS; group++) {
        const Group *from =
            groups + (kind == NET ? group ^ leap : MIRRORED[group] + MIRRORED[leap]);
        UNROLLED for (int power = 0; power < 3; power++)
            UNROLLED for (int lane = 0; lane < GROUP; lane++) {
                const int source = kind == NET
                                       ? lane ^ turn
                                       : mirrored_lane(mirrored_lane(lane) + mirrored_lane(turn));
                of[power][GROUP * group + lane] = from->of[power][source];
            }
    }
}

INLINE void map_ordered_tile(Kind kind, const OrderedTable *ordered, const uint64_t *restrict base,
                             uint64_t offset, double low, double high, double *restrict u,
                             double *restrict jacobian) {
    const int c = ordered->point_with[first_digits(kind, offset)];
    const Group *groups = ordered->groups[kind == TENT_LATTICE && offset >> 55 & 1];
    ALIGNED double of[3][TILE];
    switch (c % GROUP) {
        case 0: shuffle(kind, 0, c / GROUP, groups, of); break;
        case 1: shuffle(kind, 1, c / GROUP, groups, of); break;
        case 2: shuffle(kind, 2, c / GROUP, groups, of); break;
        case 3: shuffle(kind, 3, c / GROUP, groups, of); break;
        case 4: shuffle(kind, 4, c / GROUP, groups, of); break;
        case 5: shuffle(kind, 5, c / GROUP, groups, of); break;
        case 6: shuffle(kind, 6, c / GROUP, groups, of); break;
        default: shuffle(kind, 7, c / GROUP, groups, of);
    }
    for (int j = 0; j < TILE; j++) {
        const double y = coordinate(kind, joined(kind, base[j], offset));
        u[j] = clipped(quadratic(of[0][j], of[1][j], of[2][j], y, jacobian + j), low, high);
    }
}

/* Ordering a table costs about as much as the look-ups of two or three tiles. */
#define FEWEST_TO_ORDER (4 * TILE)

/* Row 0 of `generator` is the shift, and row 1 + b is what bit b of a point's index adds to it. */
INLINE void axis_points(Level level, Kind kind, Matrix generator, ptrdiff_t axis, uint64_t start,
                        const AxisMap *map, ptrdiff_t m, double *restrict u) {
    ALIGNED uint64_t base[TILE];
    ALIGNED double y[TILE];
    ALIGNED OrderedTable ordered;
    int low_bits = 0;
    for (base[0] = 0; low_bits < TILE_BITS && (ptrdiff_t)2 << low_bits <= m; low_bits++) {
        const uint64_t column = words(generator, 1 + low_bits)[axis];
        uint64_t *upper = base + (1 << low_bits);
        for (int j = 0; j < 1 << low_bits; j++) upper[j] = joined(kind, base[j], column);
    }
    const ptrdiff_t width = (ptrdiff_t)1 << low_bits;
    const int is_ordered =
        map && map->table_of[axis] >= 0 && m >= FEWEST_TO_ORDER &&
        order_table(kind, base, map->tables + map->table_of[axis] * BINS, &ordered);
    uint64_t offset = words(generator, 0)[axis], tile = 0;
    for (ptrdiff_t first = 0, count; first < m; first += count) {
        const uint64_t index = start + (uint64_t)first, next = index >> low_bits;
        for (uint64_t changed = tile ^ next; changed; changed &= changed - 1) {
            const int bit = lowest_bit(changed);
            const uint64_t column = words(generator, 1 + low_bits + bit)[axis];
            offset = joined(kind, offset, kind == NET || next >> bit & 1 ? column : 0 - column);
        }
        tile = next;
        const ptrdiff_t skipped = (ptrdiff_t)(index & (uint64_t)(width - 1));
        count = at_most(m - first, width - skipped);
        if (is_ordered && count == TILE) {
            map_ordered_tile(kind, &ordered, base, offset, map->low[axis], map->high[axis],
                             u + first, map->jacobian + first);
            continue;
        }
        double *restrict out = map ? y : u + first;
        for (ptrdiff_t j = 0; j < count; j++)
            out[j] = coordinate(kind, joined(kind, base[skipped + j], offset));
        if (map) map_tile(level, *map, axis, count, out, u + first, map->jacobian + first);
    }
}

INLINE void sequence_points(Level level, Kind kind, Matrix generator, uint64_t start,
                            const AxisMap *map, Matrix u) {
    if (map) fill(map->jacobian, u.columns, 1);
    /* A constant kind gives each its own loops. */
    for (ptrdiff_t axis = 0; axis < u.rows; axis++)
        if (kind == NET)
            axis_points(level, NET, generator, axis, start, map, u.columns, floats(u, axis));
        else if (kind == LATTICE)
            axis_points(level, LATTICE, generator, axis, start, map, u.columns, floats(u, axis));
        else
            axis_points(level, TENT_LATTICE, generator, axis, start, map, u.columns,
                        floats(u, axis));
}
