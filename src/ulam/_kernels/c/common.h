/* What all kernels share.
 *
 * The kernels are plain loops that the compiler vectorises. Each fixes the order of its
 * floating-point operations and vectorises no library function that rounds, so its bits do not
 * depend on the width of the vectors.
 */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || (FLT_EVAL_METHOD != 0 && FLT_EVAL_METHOD != 16)
#error "the kernels need every operation rounded to a double"
#endif

#ifdef __GNUC__
/* Inlining is what gives each instruction set its own copy. */
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#define restrict __restrict
#endif

/* Clang unrolls short loops by itself, and this request would stop it from vectorising them. */
#if defined(__GNUC__) && !defined(__clang__)
#define UNROLLED _Pragma("GCC unroll 16")
#else
#define UNROLLED
#endif

#define ALIGNED _Alignas(64)

/* Values handled at a time, so that scratch arrays stay in the first cache. */
#define TILE_BITS 8
#define TILE (1 << TILE_BITS)
/* Independent running values: enough to fill four of the widest vectors. */
#define LANES 32

#define ABOVE_ZERO 0x1p-54
#define BELOW_ONE (1 - 0x1p-53)
#define ONE_BITS UINT64_C(0x3FF0000000000000)
#define LOW_HALF UINT64_C(0xFFFFFFFF)
/* Adding this rounds a small number to an integer, which then stands in the sum's last bits. */
#define ROUNDER 0x1.8p52

typedef enum { BASELINE, AVX2, AVX512 } Level;

/* Rows of adjacent 8-byte items. `stride` counts items from one row to the next. */
typedef struct {
    void *data;
    ptrdiff_t rows, columns, stride;
} Matrix;

INLINE double *floats(Matrix matrix, ptrdiff_t row) {
    return (double *)matrix.data + row * matrix.stride;
}

INLINE uint64_t *words(Matrix matrix, ptrdiff_t row) {
    return (uint64_t *)matrix.data + row * matrix.stride;
}

INLINE double from_bits(uint64_t bits) {
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

INLINE uint64_t to_bits(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof x);
    return bits;
}

/* For a word below 2^52. Before AVX-512 no vector instruction converts one. */
INLINE double small_to_float(uint64_t word) { return from_bits(word | to_bits(0x1p52)) - 0x1p52; }

/* Both give `b` if either is NaN. */
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

/* NaN stays NaN. */
INLINE double clipped(double x, double low, double high) { return lesser(high, greater(low, x)); }

INLINE ptrdiff_t at_most(ptrdiff_t count, ptrdiff_t most) { return count < most ? count : most; }

INLINE void fill(double *x, ptrdiff_t count, double value) {
    for (ptrdiff_t j = 0; j < count; j++) x[j] = value;
}

/* The coefficients begin with the constant's. */
#define POLYNOMIAL(coefficients, x) horner(coefficients, sizeof coefficients / sizeof(double), x)

INLINE double horner(const double *coefficients, int count, double x) {
    /* The even and the odd powers apart: two short chains of dependent operations. */
    double last = coefficients[count - 1], other = coefficients[count - 2];
    UNROLLED for (int i = count - 3; i >= 0; i -= 2) last = last * (x * x) + coefficients[i];
    UNROLLED for (int i = count - 4; i >= 0; i -= 2) other = other * (x * x) + coefficients[i];
    return count % 2 ? last + other * x : other + last * x;
}

/* The place of the lowest set bit of a word that is not 0. */
INLINE int lowest_bit(uint64_t word) {
#ifdef __GNUC__
    return __builtin_ctzll(word);
#else
    int place = 0;
    while (!(word >> place & 1)) place++;
    return place;
#endif
}

/* Bit j is set if x[j], of at most 64, is outside [low, high]. It may be for a NaN or a zero too.
 * Sign bits stand in for comparisons, which SSE2 cannot turn into whole words. */
INLINE uint64_t outside(const double *x, ptrdiff_t count, double low, double high) {
#define FOUR_BITS(j) UINT64_C(1) << (j), UINT64_C(2) << (j), UINT64_C(4) << (j), UINT64_C(8) << (j)
#define SIXTEEN_BITS(j) FOUR_BITS(j), FOUR_BITS(j + 4), FOUR_BITS(j + 8), FOUR_BITS(j + 12)
    static const uint64_t bits[] = {SIXTEEN_BITS(0), SIXTEEN_BITS(16), SIXTEEN_BITS(32),
                                    SIXTEEN_BITS(48)};
    uint64_t mask = 0;
    for (ptrdiff_t j = 0; j < count; j++)
        mask |= bits[j] & (0 - ((to_bits(x[j] - low) | to_bits(high - x[j])) >> 63));
    return mask;
}
