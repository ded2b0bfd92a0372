/* Every kernel, compiled once for each instruction set. */
#include "common.h"
#include "axis_map.h"
#include "sequences.h"
#include "normal.h"
#include "generators.h"
#include "ziggurat.h"
#include "sums.h"

/* X(name, its parameters, their names). Each kernel also takes the level, as a constant. */
#define KERNELS(X)                                                                                \
    X(sequence_points,                                                                            \
      (Kind kind, Matrix generator, uint64_t start, const AxisMap *map, Matrix u),                \
      (kind, generator, start, map, u))                                                           \
    X(scrambled_net, (Matrix uniforms, Matrix directions, Matrix generator),                      \
      (uniforms, directions, generator))                                                          \
    X(map_axes, (Matrix y, AxisMap map, Matrix u), (y, map, u))                                   \
    X(invert_rows, (Matrix u, Matrix pieces, Matrix y, Matrix slopes), (u, pieces, y, slopes))    \
    X(quantile_slopes, (Matrix densities, Matrix slopes), (densities, slopes))                    \
    X(affine, (Matrix x, const double *scales, const double *shifts, Matrix out),                 \
      (x, scales, shifts, out))                                                                   \
    X(ndtr, (Matrix z, Matrix p), (z, p))                                                         \
    X(ndtri, (Matrix p, Matrix z), (p, z))                                                        \
    X(pcg64, (Wide *state, Wide increment, double *u, ptrdiff_t count),                           \
      (state, increment, u, count))                                                               \
    X(ziggurat, (Wide *state, Wide increment, Matrix layers, double *z, ptrdiff_t count),         \
      (state, increment, layers, z, count))                                                       \
    X(lcg, (const uint64_t *sums, Congruence by, double *u, ptrdiff_t count, uint64_t *last),     \
      (sums, by, u, count, last))                                                                 \
    X(summarise, (Matrix values, Matrix summary), (values, summary))                              \
    X(beyond,                                                                                     \
      (const double *x, ptrdiff_t count, double low, double high, double *out, ptrdiff_t *counts), \
      (x, count, low, high, out, counts))                                                         \
    X(store_terms,                                                                                \
      (Matrix terms, Matrix points, Matrix out, double *largest, Matrix at, int *is_finite),      \
      (terms, points, out, largest, at, is_finite))                                               \
    X(special_values, (Matrix x, int *is_finite, int *has_zero), (x, is_finite, has_zero))

#define LISTED(...) __VA_ARGS__
#define AS_FIELD(name, parameters, names) void(*name) parameters;

typedef struct {
    const char *name;
    KERNELS(AS_FIELD)
} Kernels;

#define AT_BASELINE(name, parameters, names) \
    static void name##_baseline parameters { name(BASELINE, LISTED names); }
#define OF_BASELINE(name, parameters, names) name##_baseline,
KERNELS(AT_BASELINE)

#if defined(__x86_64__) && defined(__GNUC__)

#define AT_AVX2(name, parameters, names)                                          \
    __attribute__((target("avx2,bmi,bmi2"))) static void name##_avx2 parameters { \
        name(AVX2, LISTED names);                                                 \
    }
#define OF_AVX2(name, parameters, names) name##_avx2,
KERNELS(AT_AVX2)

#define AT_AVX512(name, parameters, names)                                      \
    __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,bmi,bmi2"))) static void \
        name##_avx512 parameters {                                              \
        name(AVX512, LISTED names);                                             \
    }
#define OF_AVX512(name, parameters, names) name##_avx512,
KERNELS(AT_AVX512)

static const Kernels LEVELS[] = {{"baseline", KERNELS(OF_BASELINE)},
                                 {"avx2", KERNELS(OF_AVX2)},
                                 {"avx512", KERNELS(OF_AVX512)}};

/* The compiler's test also asks whether the operating system saves the wider registers. */
static int usable_levels(void) {
#define HAS __builtin_cpu_supports
    if (!(HAS("avx2") && HAS("bmi") && HAS("bmi2"))) return 1;
    return HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512bw") ? 3 : 2;
}

#else

static const Kernels LEVELS[] = {{"baseline", KERNELS(OF_BASELINE)}};

static int usable_levels(void) { return 1; }

#endif
