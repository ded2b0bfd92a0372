/* The normal distribution's CDF and its inverse, with small relative errors in the far tails. */

/* ln 2 in two parts. The first is so short that its product with an exponent is exact. */
#define LN2_HEAD 0x1.62e42fep-1
#define LN2_REST 0x1.f473de6af278fp-30

/* For a positive x below 2^970, subnormal or not. */
INLINE double logarithm(double x) {
    /* log(f) = 2 atanh(s) for s = (f - 1) / (f + 1), which is below 0.172 if f is near 1. */
    static const double series[] = {2. / 3,  2. / 5,  2. / 7,  2. / 9,  2. / 11,
                                    2. / 13, 2. / 15, 2. / 17, 2. / 19, 2. / 21};
    const uint64_t bits = to_bits(x * 0x1p54);
    const uint64_t biased = (bits + (ONE_BITS - to_bits(0.7071067811865476))) >> 52;
    const double f = from_bits(bits - (biased << 52) + ONE_BITS);
    const double power = small_to_float(biased) - (1023 + 54), s = (f - 1) / (f + 1);
    const double rest = s * s * s * POLYNOMIAL(series, s * s) + power * LN2_REST;
    return power * LN2_HEAD + (2 * s + rest);
}

/* exp(head + rest) times 2^128, which keeps it normal down to a head of -790. `rest` is tiny. */
INLINE double raised_exponential(double head, double rest) {
    static const double series[] = {1. / 2,       1. / 6,        1. / 24,        1. / 120,
                                    1. / 720,     1. / 5040,     1. / 40320,     1. / 362880,
                                    1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800};
    const double rounded = head * 1.4426950408889634 + ROUNDER, power = rounded - ROUNDER;
    const double r = (head - power * LN2_HEAD) + (rest - power * LN2_REST);
    const double near_one = 1 + (r + r * r * POLYNOMIAL(series, r));
    return near_one * from_bits((to_bits(rounded) + 1023 + 128) << 52);
}

INLINE double normal_cdf(double z) {
    /* The tail times exp(x^2 / 2), from scripts/normal_tail.py. */
    static const double above[] = {
        0.5, 0.7738768001072381, 0.5925830348970194, 0.28827543939651845, 0.09721929573012689,
        0.02347393378392176, 0.004057340213066348, 0.0004857209351772435, 3.681963165052654e-05,
        1.3658807550586501e-06};
    static const double below[] = {
        1.0, 2.345638161017336, 2.5567145437000245, 1.7096563793472948, 0.7790392402927513,
        0.25367828075393173, 0.060051100903742445, 0.010262536815868138, 0.0012209455852262747,
        9.229312975444542e-05, 3.423755320415323e-06};
    /* Rounding x^2 would cost the far tail three digits. The square of 26 bits is exact. */
    const double x = lesser(39, fabs(z)), head = from_bits(to_bits(x) >> 27 << 27);
    const double density = raised_exponential(-0.5 * head * head, -0.5 * (x - head) * (x + head));
    const double tail = density * (POLYNOMIAL(above, x) / POLYNOMIAL(below, x)) * 0x1p-128;
    return z > 0 ? 1 - tail : tail;
}

INLINE void ndtr(Level level, Matrix z, Matrix p) {
    for (ptrdiff_t row = 0; row < z.rows; row++) {
        const double *restrict from = floats(z, row);
        double *restrict to = floats(p, row);
        for (ptrdiff_t j = 0; j < z.columns; j++) to[j] = normal_cdf(from[j]);
    }
}

/* The three rational functions are those of Wichura (1988), Algorithm AS 241. */

INLINE double central_score(double p) {
    static const double above[] = {
        3.3871328727963666080e+0, 1.3314166789178437745e+2, 1.9715909503065514427e+3,
        1.3731693765509461125e+4, 4.5921953931549871457e+4, 6.7265770927008700853e+4,
        3.3430575583588128105e+4, 2.5090809287301226727e+3};
    static const double below[] = {
        1.0,                      4.2313330701600911252e+1, 6.8718700749205790830e+2,
        5.3941960214247511077e+3, 2.1213794301586595867e+4, 3.9307895800092710610e+4,
        2.8729085735721942674e+4, 5.2264952788528545610e+3};
    const double q = p - 0.5, r = 0.180625 - q * q;
    return q * POLYNOMIAL(above, r) / POLYNOMIAL(below, r);
}

/* `depth` is sqrt(-log(tail)), up to 5. */
INLINE double tail_score(double depth) {
    static const double above[] = {
        1.42343711074968357734e+0, 4.63033784615654529590e+0, 5.76949722146069140550e+0,
        3.64784832476320460504e+0, 1.27045825245236838258e+0, 2.41780725177450611770e-1,
        2.27238449892691845833e-2, 7.74545014278341407640e-4};
    static const double below[] = {
        1.0,                       2.05319162663775882187e+0, 1.67638483018380384940e+0,
        6.89767334985100004550e-1, 1.48103976427480074590e-1, 1.51986665636164571966e-2,
        5.47593808499534494600e-4, 1.05075007164441684324e-9};
    return POLYNOMIAL(above, depth - 1.6) / POLYNOMIAL(below, depth - 1.6);
}

INLINE double far_score(double tail) {
    static const double above[] = {
        6.65790464350110377720e+0, 5.46378491116411436990e+0, 1.78482653991729133580e+0,
        2.96560571828504891230e-1, 2.65321895265761230930e-2, 1.24266094738807843860e-3,
        2.71155556874348757815e-5, 2.01033439929228813265e-7};
    static const double below[] = {
        1.0,                       5.99832206555887937690e-1, 1.36929880922735805310e-1,
        1.48753612908506148525e-2, 7.86869131145613259100e-4, 1.84631831751005468180e-5,
        1.42151175831644588870e-7, 2.04426310338993978564e-15};
    if (!(tail > 0)) return tail == 0 ? INFINITY : NAN;
    const double r = sqrt(-logarithm(tail)) - 5;
    return POLYNOMIAL(above, r) / POLYNOMIAL(below, r);
}

#define CENTRE_BEGINS 0.075
#define FAR_TAIL 1.3887943864964021e-11 /* exp(-25) */
/* The tails of so many numbers fill enough vectors to hide the latency of a logarithm. */
#define SCORES_AT_ONCE 1024

/* All numbers are taken as central. The 15% in the tails are then gathered and done again. */
INLINE void scores(const double *restrict p, ptrdiff_t count, double *restrict z) {
    int32_t places[SCORES_AT_ONCE];
    double gathered[SCORES_AT_ONCE + 8], found[SCORES_AT_ONCE + 8];
    ptrdiff_t tails = 0;
    for (ptrdiff_t j = 0; j < count; j++) z[j] = central_score(p[j]);
    for (ptrdiff_t first = 0; first < count; first += 64) {
        uint64_t mask =
            outside(p + first, at_most(count - first, 64), CENTRE_BEGINS, 1 - CENTRE_BEGINS);
        for (; mask; mask &= mask - 1, tails++) {
            places[tails] = (int32_t)first + lowest_bit(mask);
            gathered[tails] = p[places[tails]];
        }
    }
    fill(gathered + tails, 8, CENTRE_BEGINS); /* A whole last vector is quicker than a part. */
    const ptrdiff_t padded = (tails + 7) / 8 * 8;
    for (ptrdiff_t j = 0; j < padded; j++)
        found[j] = sqrt(-logarithm(lesser(gathered[j], 1 - gathered[j])));
    for (ptrdiff_t j = 0; j < padded; j++)
        found[j] = copysign(tail_score(found[j]), gathered[j] - 0.5);
    for (ptrdiff_t j = 0; j < tails; j++) {
        const double tail = lesser(gathered[j], 1 - gathered[j]);
        z[places[j]] = tail >= FAR_TAIL ? found[j] : copysign(far_score(tail), gathered[j] - 0.5);
    }
}

INLINE void ndtri(Level level, Matrix p, Matrix z) {
    for (ptrdiff_t row = 0; row < p.rows; row++)
        for (ptrdiff_t first = 0; first < p.columns; first += SCORES_AT_ONCE)
            scores(floats(p, row) + first, at_most(p.columns - first, SCORES_AT_ONCE),
                   floats(z, row) + first);
}
