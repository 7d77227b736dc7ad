/* The kernels for NEON, which every 64-bit Arm CPU has. */
#include "kernels.h"

#if defined(__aarch64__)
#include <arm_neon.h>

#define LANES 4
#define TARGET
#include "lanes.h"

#define UNPACK NULL /* splitting a byte takes two instructions here: no more than loading the halves would */

INLINE uint32_t lane_bits(Flags set) { return vaddvq_u32((uint32x4_t)set & (uint32x4_t){1, 2, 4, 8}); }

/* Adds one word's look-ups to the sums of a block's first and last eight points. */
INLINE void look_up(const uint8_t *signs, const uint8_t *table, uint16x8_t *first, uint16x8_t *last) {
    UNROLLED_FOR (int j = 0; j < 64; j += 16) {
        uint8x16_t v = vld1q_u8(signs + j);
        uint8x16_t low = vqtbl1q_u8(vld1q_u8(table + j), vandq_u8(v, vdupq_n_u8(15)));
        uint8x16_t high = vqtbl1q_u8(vld1q_u8(table + 64 + j), vshrq_n_u8(v, 4));
        uint8x16_t sum = vaddq_u8(low, high);
        *first = vaddw_u8(*first, vget_low_u8(sum)), *last = vaddw_high_u8(*last, sum);
    }
}

KERNEL size_t sift(const Sift *test, Alive *blocks, size_t count, int32_t *sums) {
    for (size_t i = 0; i < count; i++) {
        Alive alive = blocks[i];
        size_t block = alive >> 16;
        const uint8_t *signs = test->signs + block * test->words * WORD_BYTES, *table = test->tables;
        uint16x8_t first = vdupq_n_u16(0), last = first;
        for (size_t word = 0; word < test->words; word++, signs += WORD_BYTES, table += TABLE_BYTES)
            look_up(signs, table, &first, &last);
        uint32x4_t found[4] = {vmovl_u16(vget_low_u16(first)), vmovl_high_u16(first), vmovl_u16(vget_low_u16(last)),
                               vmovl_high_u16(last)};
        float base = test->base + test->spreads[block] * test->margin;
        UNROLLED_FOR (int quarter = 0; quarter < 4; quarter++) {
            int32_t *carried = sums + block * BLOCK + 4 * quarter;
            const float *factors = test->factors + block * 2 * BLOCK + 4 * quarter;
            int32x4_t sum = vreinterpretq_s32_u32(found[quarter]);
            if (test->carry) sum = vaddq_s32(sum, vld1q_s32(carried));
            vst1q_s32(carried, sum);
            Lanes estimate = load(factors) - load(factors + BLOCK) * ((Lanes)vcvtq_f32_s32(sum) * test->step + base);
            alive &= ~(lane_bits(estimate > test->limit) << 4 * quarter);
        }
        blocks[i] = alive;
    }
    return keep_alive(blocks, count);
}

INLINE void dots_of(const int8_t *code, int rows, size_t width, const int16_t *const *queries, int query_count,
                    int32_t *out, size_t stride) {
    for (int row = 0; row < rows; row++, code += width) {
        int32x4_t sums[2][4] = {0};
        for (size_t i = 0; i < width; i += 16)
            UNROLLED_FOR (size_t half = 0; half < 2; half++) {
                int16x8_t steps = vmovl_s8(vld1_s8(code + i + 8 * half));
                UNROLLED_FOR (int q = 0; q < query_count; q++) {
                    int16x8_t query = vld1q_s16(queries[q] + i + 8 * half);
                    int32x4_t *own = sums[q] + 2 * half;
                    own[0] = vmlal_s16(own[0], vget_low_s16(steps), vget_low_s16(query));
                    own[1] = vmlal_high_s16(own[1], steps, query);
                }
            }
        UNROLLED_FOR (int q = 0; q < query_count; q++)
            out[q * stride + row] = vaddvq_s32(sums[q][0] + sums[q][1] + sums[q][2] + sums[q][3]);
    }
}

INLINE void edge_sums(const uint8_t *signs, const uint8_t *table, size_t words, const uint8_t *ahead, uint16_t *sums) {
    uint16x8_t found[4] = {0};
    for (size_t at = 0; at < words * TABLE_BYTES; at += TABLE_BYTES) {
        fetch_lines(ahead + at, 2 * WORD_BYTES);
        look_up(signs + at, table + at, &found[0], &found[1]);
        look_up(signs + at + WORD_BYTES, table + at, &found[2], &found[3]);
    }
    memcpy(sums, found, sizeof found);
}

KERNEL void code_dots(const int8_t *own, const int8_t *const *others, size_t width, int32_t *out) {
    int32x4_t sums[4] = {0};
    for (size_t i = 0; i < width; i += 16)
        UNROLLED_FOR (int row = 0; row < 4; row++) {
            int8x16_t a = vld1q_s8(own + i), b = vld1q_s8(others[row] + i);
            sums[row] = vpadalq_s16(sums[row], vmlal_high_s8(vmull_s8(vget_low_s8(a), vget_low_s8(b)), a, b));
        }
    vst1q_s32(out, vpaddq_s32(vpaddq_s32(sums[0], sums[1]), vpaddq_s32(sums[2], sums[3])));
}

#include "loops.h"

const Kernels neon_kernels = KERNELS("neon");
#endif
