/* Random number generators. Both are linear, so lanes can leap over each other's states. */

typedef struct {
    uint64_t high, low;
} Wide;

/* x * factor + addend modulo 2^128, from products of 32 bits, which vectors have. */
INLINE Wide wide_step_by_halves(Wide x, Wide factor, Wide addend) {
    const uint64_t x0 = x.low & LOW_HALF, x1 = x.low >> 32;
    const uint64_t f0 = factor.low & LOW_HALF, f1 = factor.low >> 32;
    const uint64_t first = x0 * f0 + (addend.low & LOW_HALF);
    const uint64_t second = x1 * f0 + (addend.low >> 32) + (first >> 32);
    const uint64_t third = x0 * f1 + (second & LOW_HALF);
    const uint64_t carried = x1 * f1 + (second >> 32) + (third >> 32);
    return (Wide){carried + (x.low * factor.high + x.high * factor.low + addend.high),
                  x.low * factor.low + addend.low};
}

INLINE Wide wide_step(Wide x, Wide factor, Wide addend) {
#ifdef __SIZEOF_INT128__
    __extension__ typedef unsigned __int128 Whole;
    const Whole low = (Whole)x.low * factor.low + addend.low;
    return (Wide){(uint64_t)(low >> 64) + (x.low * factor.high + x.high * factor.low + addend.high),
                  (uint64_t)low};
#else
    return wide_step_by_halves(x, factor, addend);
#endif
}

static const Wide PCG_MULTIPLIER = {UINT64_C(0x2360ED051FC65DA4), UINT64_C(0x4385DF649FCCF645)};

INLINE Wide pcg64_after(Wide state, Wide increment, uint64_t steps) {
    for (Wide factor = PCG_MULTIPLIER; steps; steps /= 2) {
        if (steps % 2) state = wide_step(state, factor, increment);
        increment = wide_step(increment, factor, increment);
        factor = wide_step(factor, factor, (Wide){0, 0});
    }
    return state;
}

INLINE double fraction_of(uint64_t word) { return (double)(int64_t)(word >> 11) * 0x1p-53; }

/* O'Neill's XSL RR output: as a word, or as NumPy makes a float of it, but never 0. */
INLINE void put_output(Wide state, int as_words, void *restrict out, ptrdiff_t place) {
    const uint64_t folded = state.high ^ state.low, turn = state.high >> 58;
    const uint64_t word = folded >> turn | folded << (-turn & 63);
    if (as_words)
        ((uint64_t *)out)[place] = word;
    else
        ((double *)out)[place] = greater(fraction_of(word), ABOVE_ZERO);
}

INLINE void pcg64_outputs(Level level, Wide *state, Wide increment, int as_words,
                          void *restrict out, ptrdiff_t count) {
    /* Only AVX-512 multiplies and rotates whole words in vectors; elsewhere scalar lanes win. */
    const int lanes = level == AVX512 ? LANES : 2;
    const Wide multiplier = PCG_MULTIPLIER, zero = {0, 0};
    Wide leap = {0, 1}, leap_addend = zero, next = *state;
    uint64_t high[LANES] = {0}, low[LANES] = {0};
    for (int lane = 0; lane < lanes; lane++) {
        leap = wide_step(leap, multiplier, zero);
        leap_addend = wide_step(leap_addend, multiplier, increment);
        next = wide_step(next, multiplier, increment);
        high[lane] = next.high, low[lane] = next.low;
    }
    ptrdiff_t first = 0;
    for (; first + lanes < count; first += lanes)
        for (int lane = 0; lane < lanes; lane++) {
            const Wide now = {high[lane], low[lane]};
            const Wide then = lanes == LANES ? wide_step_by_halves(now, leap, leap_addend)
                                             : wide_step(now, leap, leap_addend);
            put_output(now, as_words, out, first + lane);
            high[lane] = then.high, low[lane] = then.low;
        }
    for (int lane = 0; lane < count - first; lane++) {
        *state = (Wide){high[lane], low[lane]};
        put_output(*state, as_words, out, first + lane);
    }
}

INLINE void pcg64(Level level, Wide *state, Wide increment, double *u, ptrdiff_t count) {
    pcg64_outputs(level, state, increment, 0, u, count);
}

/* x * factor + addend modulo m, for operands below m. A modulus of 0 stands for 2^64. */
typedef struct {
    uint64_t factor, addend, m;
    uint64_t shifted; /* factor * 2^32 modulo m */
} Congruence;

INLINE uint64_t residue(Congruence by, uint64_t x) {
    /* In halves the quotient stays below 2^34, so floats find it to within 2^-17. The remainder
     * then follows from arithmetic that wraps at 2^64, and lies in about (-m/2, m/2). */
    const double m = (double)by.m;
    const uint64_t high = x >> 32, low = x & LOW_HALF;
    const double quotient = small_to_float(high) * ((double)by.shifted / m) +
                            small_to_float(low) * ((double)by.factor / m) + (double)by.addend / m;
    const double rounded = quotient + 0x1p52, excess = quotient - (rounded - 0x1p52);
    const uint64_t rest = x * by.factor + by.addend -
                          (to_bits(rounded) - to_bits(0x1p52)) * by.m -
                          high * ((by.factor << 32) - by.shifted);
    /* Near those ends its sign bit may have wrapped, and near 0 the floats cannot tell its sign. */
    const int is_negative = (excess < -0.25) | ((excess < 0.25) & ((int64_t)rest < 0));
    return is_negative ? rest + by.m : rest;
}

/* The floats in [0, 1) nearest to x / m. */
INLINE void fractions(const uint64_t *restrict x, ptrdiff_t count, uint64_t m, double *restrict u) {
    const double whole = m ? (double)m : 0x1p64;
    const double top = (double)(m >> 40 << 40), middle = (double)(m >> 20 << 44 >> 24);
    const double bottom = (double)(m << 44 >> 44);
    const int is_power = !(m & (m - 1)), is_exact = m <= UINT64_C(1) << 53;
    for (ptrdiff_t j = 0; j < count; j++)
        u[j] = small_to_float(x[j] >> 32) * 0x1p32 + small_to_float(x[j] & LOW_HALF);
    if (is_power)
        for (ptrdiff_t j = 0; j < count; j++) u[j] = lesser(u[j] * (1 / whole), BELOW_ONE);
    else if (is_exact)
        for (ptrdiff_t j = 0; j < count; j++) u[j] /= whole;
    else
        for (ptrdiff_t j = 0; j < count; j++) {
            /* A quotient of 24 bits times a part of m is exact, and so is the rest. */
            const double coarse = (float)(u[j] / whole);
            const double rest = small_to_float(x[j] >> 32) * 0x1p32 - coarse * top +
                                small_to_float(x[j] & LOW_HALF) - coarse * middle - coarse * bottom;
            u[j] = lesser(coarse + rest / whole, BELOW_ONE);
        }
}

INLINE void lcg(Level level, const uint64_t *sums, Congruence by, double *u, ptrdiff_t count,
                uint64_t *last) {
    uint64_t states[TILE];
    for (ptrdiff_t first = 0; first < count; first += TILE) {
        const ptrdiff_t length = at_most(count - first, TILE);
        const uint64_t *x = sums + first;
        if (by.m & (by.m - 1))
            for (ptrdiff_t j = 0; j < length; j++) states[j] = residue(by, x[j]);
        else
            for (ptrdiff_t j = 0; j < length; j++)
                states[j] = (x[j] * by.factor + by.addend) & (by.m - 1);
        fractions(states, length, by.m, u + first);
        *last = states[length - 1];
    }
}
