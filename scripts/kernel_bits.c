/* Prints, for each level that this processor has, a hash of what each kernel makes of fixed input.
 * It needs no Python, so aarch64.sh can run it under an emulator. */
#include <stdio.h>

#include "levels.h"

#define DIM 3
#define M 2999
#define COLUMNS 16

static double x[DIM * M], y[DIM * M], spare[2 * DIM * M], jacobian[M];
static uint64_t integers[M];
static Quadratic table[BINS];

static void show(const char *name, const double *values, ptrdiff_t count) {
    uint64_t hash = 0;
    for (ptrdiff_t j = 0; j < count; j++)
        hash = (hash ^ to_bits(values[j]) ^ hash >> 29) * 0x9E3779B1;
    printf(" %s=%08lx", name, (unsigned long)(hash >> 32));
}

static void show_points(const Kernels *kernels) {
    const Matrix from = {x, DIM, M, M}, to = {y, DIM, M, M};
    const int64_t table_of[DIM] = {0, -1, 0};
    const double low[DIM] = {0, 0.1, 0}, high[DIM] = {9, 0.9, 1};
    const AxisMap map = {table, table_of, low, high, jacobian};
    memcpy(table, x, sizeof table);
    for (Kind kind = NET; kind <= TENT_LATTICE; kind++) {
        for (int j = 0; j < DIM * (1 + COLUMNS); j++) {
            const int bit = j < DIM ? 0 : j / DIM - 1;
            integers[j] = kind == NET ? (to_bits(x[j]) << 12 >> 12 | UINT64_C(1) << 51) >> bit
                                      : (to_bits(x[j % DIM]) | 1) << (63 - bit);
        }
        kernels->sequence_points(kind, (Matrix){integers, 1 + COLUMNS, DIM, DIM}, 777, &map, to);
        show("points", y, DIM * M), show("jacobian", jacobian, M);
    }
    kernels->map_axes(from, map, to), show("map", y, DIM * M);
    kernels->invert_rows(from, (Matrix){x, DIM, 3 * BINS, M}, to, (Matrix){spare, DIM, M, M});
    show("inverse", y, DIM * M);
    kernels->quantile_slopes(from, (Matrix){y, DIM, BINS + 1, BINS + 1});
    show("quantiles", y, DIM * (BINS + 1));
    uint64_t net[DIM * (1 + COLUMNS)];
    kernels->scrambled_net((Matrix){x, 1 + COLUMNS, 2 * DIM, 2 * DIM},
                           (Matrix){integers, COLUMNS, DIM, DIM},
                           (Matrix){net, 1 + COLUMNS, DIM, DIM});
    memcpy(y, net, sizeof net), show("net", y, DIM * (1 + COLUMNS));
    kernels->affine(from, x, x + DIM, to), show("affine", y, DIM * M);
}

static void show_all(const Kernels *kernels) {
    const Matrix from = {x, DIM, M, M}, to = {y, DIM, M, M};
    Wide state = {1, 2};
    kernels->pcg64(&state, (Wide){3, 5}, x, DIM * M), show("pcg64", x, DIM * M);
    show_points(kernels);

    for (int j = 0; j < LAYERS; j++)
        spare[j] = x[j] * 0x1p-50, spare[LAYERS + j] = 0x1.cp51, spare[2 * LAYERS + j] = x[j];
    kernels->ziggurat(&state, (Wide){3, 5}, (Matrix){spare, 3, LAYERS, LAYERS}, y, DIM * M);
    show("ziggurat", y, DIM * M);

    const uint64_t moduli[] = {0, 2147483647, UINT64_C(2305843009213693951)};
    for (int each = 0; each < 3; each++) {
        uint64_t m = moduli[each], last, shifted = UINT64_C(16807) << 32;
        for (int j = 0; j < M; j++) integers[j] = m ? to_bits(x[j]) % m : to_bits(x[j]);
        kernels->lcg(integers, (Congruence){16807, 11, m, m ? shifted % m : shifted}, y, M, &last);
        show("lcg", y, M);
    }

    for (int j = 1; j < M; j++) x[j] = x[j - 1] * 0.8; /* Down to 1e-290. */
    kernels->ndtri(from, to), show("ndtri", y, DIM * M);
    kernels->ndtr(to, from), show("ndtr", x, DIM * M);
    kernels->summarise(to, (Matrix){spare, SUMMARY_LENGTH, DIM, DIM});
    show("summary", spare, SUMMARY_LENGTH * DIM);
    ptrdiff_t counts[2];
    kernels->beyond(y, DIM * M, -2, 2, spare, counts), show("beyond", spare, counts[0]);
}

int main(void) {
    for (int level = 0; level < usable_levels(); level++) {
        printf("%s", LEVELS[level].name);
        show_all(&LEVELS[level]);
        printf("\n");
    }
    return 0;
}
