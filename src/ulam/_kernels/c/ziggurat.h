/* Normal numbers by Marsaglia and Tsang's ziggurat, from PCG64's words as NumPy uses them. */

#define LAYERS 256
#define TAIL_BEGINS 3.6541528853610088
#define ITS_RECIPROCAL 0.27366123732975827
#define WORDS_AT_ONCE 1024

typedef struct {
    Wide state, increment;
    uint64_t words[WORDS_AT_ONCE], made;
    ptrdiff_t next;
} Words;

INLINE void refill(Level level, Words *source) {
    if (source->next < WORDS_AT_ONCE) return;
    pcg64_outputs(level, &source->state, source->increment, 1, source->words, WORDS_AT_ONCE);
    source->made += WORDS_AT_ONCE, source->next = 0;
}

/* Not inlined: it is seldom needed, and the level does not change the words. */
static double next_fraction(Words *source) {
    refill(BASELINE, source);
    return fraction_of(source->words[source->next++]);
}

static double tail_beyond_layers(Words *source) {
    for (;;) {
        const double excess = -ITS_RECIPROCAL * log1p(-next_fraction(source));
        if (-2 * log1p(-next_fraction(source)) > excess * excess) return TAIL_BEGINS + excess;
    }
}

/* The rows of `layers` are each layer's step in x, the steps that lie wholly under the density,
 * and the density at its outer edge. */
INLINE void ziggurat(Level level, Wide *state, Wide increment, Matrix layers, double *z,
                     ptrdiff_t count) {
    const double *widths = floats(layers, 0), *sure = floats(layers, 1), *tops = floats(layers, 2);
    Words source = {.state = *state, .increment = increment, .next = WORDS_AT_ONCE};
    for (ptrdiff_t done = 0; done < count;) {
        refill(level, &source);
        const uint64_t *word = source.words + source.next;
        const ptrdiff_t most = at_most(count - done, WORDS_AT_ONCE - source.next);
        ptrdiff_t run = 0;
        for (; run < most; run++) {
            const double steps = (double)(int64_t)(word[run] << 3 >> 12);
            const uint64_t layer = word[run] % LAYERS, sign = word[run] >> 8 << 63;
            z[done + run] = from_bits(to_bits(steps * widths[layer]) ^ sign);
            if (steps >= sure[layer]) break;
        }
        done += run, source.next += run;
        if (run == most) continue;
        const uint64_t doubted = source.words[source.next++], layer = doubted % LAYERS;
        if (layer == 0) {
            z[done++] = (doubted >> 17 & 1 ? -1 : 1) * tail_beyond_layers(&source);
            continue;
        }
        const double height =
            (tops[layer - 1] - tops[layer]) * next_fraction(&source) + tops[layer];
        done += height < raised_exponential(-0.5 * z[done] * z[done], 0) * 0x1p-128;
    }
    *state = pcg64_after(*state, increment, source.made - (uint64_t)(WORDS_AT_ONCE - source.next));
}
