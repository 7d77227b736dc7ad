/* The kernels for any CPU: no instruction beyond the compiler's baseline. */
#define LANES 4
#define TARGET
#include "lanes.h"

#define UNPACK NULL /* nothing is worth sharing between queries */

INLINE uint32_t lane_bits(Flags set) { return (uint32_t)((set[0] & 1) | (set[1] & 2) | (set[2] & 4) | (set[3] & 8)); }

KERNEL size_t sift(const Sift *test, Alive *blocks, size_t count, int32_t *sums) {
    for (size_t i = 0; i < count; i++) {
        size_t block = blocks[i] >> 16;
        Alive alive = blocks[i];
        const float *factors = test->factors + block * 2 * BLOCK;
        float base = test->base + test->spreads[block] * test->margin;
        for (uint32_t left = alive & 0xffff; left; left &= left - 1) {
            int point = __builtin_ctz(left);
            const uint8_t *signs = test->signs + block * test->words * WORD_BYTES + point, *table = test->tables;
            int32_t sum = test->carry ? sums[block * BLOCK + point] : 0;
            for (size_t word = 0; word < test->words; word++, signs += WORD_BYTES, table += TABLE_BYTES)
                UNROLLED_FOR (int j = 0; j < 64; j += 16)
                    sum += table[j + (signs[j] & 15)] + table[64 + j + (signs[j] >> 4)];
            sums[block * BLOCK + point] = sum;
            float estimate = factors[point] - factors[BLOCK + point] * (test->step * (float)sum + base);
            alive ^= (uint32_t)(estimate > test->limit) << point;
        }
        blocks[i] = alive;
    }
    return keep_alive(blocks, count);
}

INLINE void dots_of(const int8_t *code, int rows, size_t width, const int16_t *const *queries, int query_count,
                    int32_t *out, size_t stride) {
    for (int row = 0; row < rows; row++, code += width)
        for (int q = 0; q < query_count; q++) {
            int32_t sum = 0;
            for (size_t i = 0; i < width; i++) sum += code[i] * queries[q][i];
            out[q * stride + row] = sum;
        }
}

INLINE void edge_sums(const uint8_t *signs, const uint8_t *table, size_t words, const uint8_t *ahead, uint16_t *sums) {
    memset(sums, 0, DEGREE * sizeof *sums);
    for (size_t word = 0; word < words; word++, table += TABLE_BYTES, ahead += 2 * WORD_BYTES) {
        fetch_lines(ahead, 2 * WORD_BYTES);
        for (int block = 0; block < 2; block++, signs += WORD_BYTES)
            for (int edge = 0; edge < BLOCK; edge++)
                UNROLLED_FOR (int j = 0; j < 64; j += 16)
                    sums[block * BLOCK + edge] +=
                        table[j + (signs[j + edge] & 15)] + table[64 + j + (signs[j + edge] >> 4)];
    }
}

KERNEL void code_dots(const int8_t *own, const int8_t *const *others, size_t width, int32_t *out) {
    for (int row = 0; row < 4; row++) {
        int32_t sum = 0;
        for (size_t i = 0; i < width; i++) sum += own[i] * others[row][i];
        out[row] = sum;
    }
}

#include "loops.h"

const Kernels scalar_kernels = KERNELS("scalar");
