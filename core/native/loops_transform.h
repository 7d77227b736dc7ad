/* Loops that move a vector into the grid's spaces. Each instruction set's file compiles its own copy. */

/* BITS[i][n] is bit i of n. */
static const float BITS[4][16] = {
    {0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1},
    {0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 0, 1, 1},
    {0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 0, 0, 1, 1, 1, 1},
    {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1},
};

KERNEL void hadamard(float *row, size_t width) {
    float norm = (float)(1 / sqrt((double)width));
    size_t gap = 1;
    if (width < LANES) {
        for (size_t i = 0; i < width; i++) row[i] *= norm;
        for (; gap < width; gap *= 2)
            for (size_t i = 0; i < width; i++)
                if (!(i & gap)) {
                    float a = row[i], b = row[i + gap];
                    row[i] = a + b, row[i + gap] = a - b;
                }
        return;
    }
    for (size_t i = 0; i < width; i += LANES) {
        Lanes v = load(row + i) * norm;
        UNROLLED_FOR (int level = 0; 1 << level < LANES; level++)
            v = v * (1 - 2 * load(BITS[level])) + partner(v, 1 << level);
        store(row + i, v);
    }
    for (gap = LANES; 4 * gap <= width; gap *= 4) /* two levels a pass */
        for (float *x = row; x < row + width; x += 3 * gap)
            for (float *end = x + gap; x < end; x += LANES) {
                Lanes a = load(x), b = load(x + gap), c = load(x + 2 * gap), d = load(x + 3 * gap);
                store(x, (a + b) + (c + d)), store(x + gap, (a - b) + (c - d));
                store(x + 2 * gap, (a + b) - (c + d)), store(x + 3 * gap, (a - b) - (c - d));
            }
    if (gap < width)
        for (float *x = row; x < row + gap; x += LANES) {
            Lanes a = load(x), b = load(x + gap);
            store(x, a + b), store(x + gap, a - b);
        }
}

KERNEL void rotate(float *restrict row, float *restrict spare, size_t width, const int32_t *shuffles,
                   const float *flips, size_t rounds) {
    size_t span = (size_t)1 << (63 - __builtin_clzll(width));
    for (size_t round = 0; round < rounds; round++, shuffles += width, flips += 2 * width) {
        for (size_t i = 0; i < width; i++) spare[i] = row[shuffles[i]] * flips[i];
        hadamard(spare, span);
        for (size_t i = 0; i < width; i++) row[i] = spare[i] * flips[width + i];
        hadamard(row + width - span, span);
    }
}

KERNEL void multiply(const float *row, const float *matrix, size_t rows, size_t columns, float *out) {
    enum { ACROSS = WORD / LANES, DOWN = 8 / ACROSS }; /* eight independent sums hide the latency of an addition */
    for (size_t column = 0; column < columns; column += WORD) {
        Lanes sums[DOWN][ACROSS] = {0};
        size_t i = 0;
        for (; i + DOWN <= rows; i += DOWN)
            UNROLLED_FOR (int d = 0; d < DOWN; d++)
                UNROLLED_FOR (int a = 0; a < ACROSS; a++)
                    sums[d][a] += row[i + d] * load(matrix + (i + d) * columns + column + a * LANES);
        for (; i < rows; i++)
            UNROLLED_FOR (int a = 0; a < ACROSS; a++)
                sums[0][a] += row[i] * load(matrix + i * columns + column + a * LANES);
        UNROLLED_FOR (int a = 0; a < ACROSS; a++) {
            UNROLLED_FOR (int d = 1; d < DOWN; d++) sums[0][a] += sums[d][a];
            store(out + column + a * LANES, sums[0][a]);
        }
    }
}

KERNEL double embed(const float *restrict row, const double *restrict mean, double scale, bool unit, size_t dimension,
                    float *restrict out) {
    double stretch = 1, square = 0;
    if (unit) {
        double length = 0;
#pragma omp simd reduction(+ : length)
        for (size_t i = 0; i < dimension; i++) length += (double)row[i] * row[i];
        stretch = length > 0 ? 1 / sqrt(length) : 0;
    }
#pragma omp simd reduction(+ : square)
    for (size_t i = 0; i < dimension; i++) {
        double value = (row[i] * stretch - mean[i]) * scale;
        square += value * value;
        out[i] = (float)value;
    }
    return sqrt(square);
}

/* Entry n of a nibble's table is twice the sum of the |q_i| whose sign n gets right, in steps, rounded up. */
KERNEL void tables(const float *restrict query, size_t words, float step, uint8_t *restrict out) {
    float per_step = 2 / step;
    for (size_t word = 0; word < words; word++, out += TABLE_BYTES) {
        int32_t entries[TABLE_BYTES]; /* narrowed in a loop of its own, which compilers do well */
        float below[WORD];
        UNROLLED_FOR (int i = 0; i < WORD; i += LANES)
            store(below + i, (magnitude(load(query + i)) - load(query + i)) / 2);
        UNROLLED_FOR (int nibble = 0; nibble < 8; nibble++, query += 4) {
            Lanes sums[16 / LANES] = {0};
            UNROLLED_FOR (int i = 0; i < 4; i++)
                UNROLLED_FOR (int n = 0; n < 16; n += LANES) sums[n / LANES] += load(BITS[i] + n) * query[i];
            float none = (below[4 * nibble] + below[4 * nibble + 1]) + (below[4 * nibble + 2] + below[4 * nibble + 3]);
            UNROLLED_FOR (int n = 0; n < 16; n += LANES) {
                Flags steps = __builtin_convertvector((sums[n / LANES] + none) * per_step + 1.001f, Flags);
                memcpy(entries + nibble % 2 * 64 + nibble / 2 * 16 + n, &steps, sizeof steps);
            }
        }
        for (int i = 0; i < TABLE_BYTES; i++) out[i] = (uint8_t)entries[i];
    }
}
