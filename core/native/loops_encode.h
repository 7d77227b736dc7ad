/* Loops that make the sign sketches and fine cells of a page. Each instruction set's file compiles its own copy. */

INLINE void encode_signs(const float *row, const float *centre, size_t point, double square, Metric metric,
                         Codes *codes) {
    size_t block = point / BLOCK, lane = point % BLOCK, bits = 0;
    Wide along = {0}, shift = {0}; /* <s, r> and <s, c>, over all stages so far */
    for (size_t stage = 0; stage < codes->stages; stage++) {
        uint8_t *signs = codes->signs[stage] + block * codes->words[stage] * WORD_BYTES + lane;
        for (size_t word = 0; word < codes->words[stage]; word++, bits += WORD, signs += WORD_BYTES) {
            uint32_t positive = 0;
            float lengths[WORD], signed_centre[WORD];
            for (size_t i = 0; i < WORD; i += LANES) {
                Lanes c = load(centre + bits + i), r = load(row + bits + i) - c;
                Flags up = r > 0;
                positive |= lane_bits(up) << i;
                store(lengths + i, magnitude(r));
                store(signed_centre + i, (Lanes)((Flags)c ^ (~up & INT32_MIN)));
            }
            UNROLLED_FOR (size_t i = 0; i < WORD; i += WIDE)
                along += widen(lengths + i), shift += widen(signed_centre + i);
            UNROLLED_FOR (int j = 0; j < 4; j++) signs[BLOCK * j] = (uint8_t)(positive >> 8 * j);
        }
        double length = wide_total(along);
        bool usable = square > 0 && length * length > 1e-12 * square; /* else these signs say nothing about r */
        float slope = usable ? (float)((metric == DOT ? 1 : 2) * square / length) : 0;
        float offset = metric == DOT ? 0 : (float)(square + slope * wide_total(shift));
        float spread = usable ? (float)sqrt(fmax(0, (double)bits - length * length / square)) : 0;
        float *factors = codes->factors[stage] + block * 2 * BLOCK + lane;
        factors[0] = usable || square == 0 ? offset : -INFINITY;
        factors[BLOCK] = slope;
        if (spread > codes->spreads[stage][block]) codes->spreads[stage][block] = spread;
    }
}

/* Rounds r to whole steps. Returns the length of the rounded vector. */
INLINE double encode_fine(const float *restrict row, const float *restrict centre, size_t width, float largest,
                          Metric metric, int8_t *restrict code, float *factors) {
    float step = largest > 1e-30f ? largest / 127 : 0, per_step = step > 0 ? 1 / step : 0;
    Wide square = {0}, shift = {0};
    Lanes error = {0};
    for (size_t i = 0; i < width; i += LANES) {
        Lanes r = load(row + i) - load(centre + i);
        Flags steps = __builtin_convertvector(r * per_step + 128.5f, Flags) - 128;
        typedef int8_t Narrow __attribute__((vector_size(LANES)));
        Narrow narrow = __builtin_convertvector(steps, Narrow);
        memcpy(code + i, &narrow, LANES);
        float rounded[LANES];
        store(rounded, __builtin_convertvector(steps, Lanes));
        Lanes off = r - load(rounded) * step;
        error += metric == L1 ? magnitude(off) : off * off;
        UNROLLED_FOR (size_t j = 0; j < LANES; j += WIDE) {
            Wide value = widen(rounded + j);
            square += value * value, shift += value * widen(centre + i + j);
        }
    }
    double length = step * sqrt(wide_total(square));
    factors[0] = step;
    factors[1] = metric == DOT || metric == L1 ? 0 : (float)(length * length + 2.0 * step * wide_total(shift));
    factors[2] = 1.01f * (metric == L1 ? total(error) : sqrtf(total(error))); /* room for the sum's own rounding */
    return length;
}

KERNEL void encode(const float *rows, size_t count, size_t width, const float *centre, Metric metric, Codes *codes) {
    double inner = INFINITY, outer = 0;
    for (size_t point = 0; point < count; point++) {
        const float *row = rows + point * width;
        Wide squares = {0};
        Lanes peaks = {0};
        for (size_t i = 0; i < width; i += LANES) {
            float r[LANES];
            store(r, load(row + i) - load(centre + i));
            peaks = larger(peaks, magnitude(load(r)));
            UNROLLED_FOR (size_t j = 0; j < LANES; j += WIDE) squares += widen(r + j) * widen(r + j);
        }
        UNROLLED_FOR (int gap = LANES / 2; gap; gap /= 2) peaks = larger(peaks, partner(peaks, gap));
        double square = wide_total(squares);
        encode_signs(row, centre, point, square, metric, codes);
        double rounded = encode_fine(row, centre, width, peaks[0], metric, codes->fine + point * width,
                                     codes->fine_factors + 3 * point);
        inner = fmin(inner, sqrt(square)), outer = fmax(outer, fmax(sqrt(square), rounded));
    }
    codes->shell[0] = (float)(inner * (1 - 1e-6)), codes->shell[1] = (float)(outer * (1 + 1e-6));
}
