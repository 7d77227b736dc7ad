/* The kernels for AVX2 with FMA: Haswell, Zen and later. */
#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 8
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#include "lanes.h"

INLINE uint32_t lane_bits(Flags set) { return (uint32_t)_mm256_movemask_ps((__m256)set); }
INLINE __m256i bytes(const void *from) { return _mm256_loadu_si256(from); }
INLINE __m256i low_nibbles(__m256i v) { return _mm256_and_si256(v, _mm256_set1_epi8(15)); }
INLINE __m256i high_nibbles(__m256i v) { return low_nibbles(_mm256_srli_epi16(v, 4)); }

/* Unpacked, a word has the shape of its tables: all low nibbles, then all high ones. */
KERNEL void unpack(const uint8_t *signs, size_t words, uint8_t *out) {
    for (size_t word = 0; word < words; word++, signs += WORD_BYTES, out += TABLE_BYTES)
        for (int half = 0; half < 64; half += 32) {
            _mm256_storeu_si256((void *)(out + half), low_nibbles(bytes(signs + half)));
            _mm256_storeu_si256((void *)(out + 64 + half), high_nibbles(bytes(signs + half)));
        }
}

/* Adding pairs of bytes as 16-bit numbers mixes the odd points into the even ones; `in_order` takes them out. */
typedef struct {
    __m256i both, odd;
} Sums;

INLINE void look_up(Sums *found, __m256i low_table, __m256i low, __m256i high_table, __m256i high) {
    __m256i sum = _mm256_add_epi8(_mm256_shuffle_epi8(low_table, low), _mm256_shuffle_epi8(high_table, high));
    found->both = _mm256_add_epi16(found->both, sum);
    found->odd = _mm256_add_epi16(found->odd, _mm256_srli_epi16(sum, 8));
}

/* The sums of the first or the second eight points. */
INLINE __m128i in_order(Sums found, int half) {
    __m128i odds = _mm_add_epi16(_mm256_castsi256_si128(found.odd), _mm256_extracti128_si256(found.odd, 1));
    __m128i evens = _mm_add_epi16(_mm256_castsi256_si128(found.both), _mm256_extracti128_si256(found.both, 1));
    evens = _mm_sub_epi16(evens, _mm_slli_epi16(odds, 8));
    return half ? _mm_unpackhi_epi16(evens, odds) : _mm_unpacklo_epi16(evens, odds);
}

INLINE Alive judge(const Sift *test, bool streaming, Alive alive, Sums found, int32_t *sums) {
    size_t block = alive >> 16;
    float base = test->base + test->spreads[block] * test->margin;
    UNROLLED_FOR (int half = 0; half < 2; half++) {
        int32_t *carried = sums + block * BLOCK + 8 * half;
        const float *factors = test->factors + block * 2 * BLOCK + 8 * half;
        __m256i sum = _mm256_cvtepu16_epi32(in_order(found, half));
        if (streaming) fetch_ahead(test->factors + (block * 2 + half) * BLOCK);
        if (test->carry) sum = _mm256_add_epi32(sum, bytes(carried));
        _mm256_storeu_si256((void *)carried, sum);
        Lanes estimate = load(factors) - load(factors + BLOCK) * ((Lanes)_mm256_cvtepi32_ps(sum) * test->step + base);
        alive &= ~(lane_bits(estimate > test->limit) << 8 * half);
    }
    return alive;
}

enum { TOGETHER = 4 };

/* Sifts `count` blocks side by side, so that each table is loaded once for them all. */
INLINE void sift_together(const Sift *test, bool unpacked, Alive *blocks, int count, int32_t *sums) {
    bool streaming = !unpacked && !test->carry; /* reading a page in order, from memory */
    Sums found[TOGETHER] = {0};
    const uint8_t *signs[TOGETHER];
    UNROLLED_FOR (int i = 0; i < count; i++)
        signs[i] = test->signs + (blocks[i] >> 16) * test->words * (WORD_BYTES << unpacked);
    /* Half a word at a time: a whole one would not fit in the registers. */
    for (size_t half = 0; half < test->words * WORD_BYTES; half += 32) {
        size_t at = half + (half & -(size_t)WORD_BYTES); /* among the tables */
        __m256i low_table = bytes(test->tables + at), high_table = bytes(test->tables + at + 64);
        UNROLLED_FOR (int i = 0; i < count; i++) {
            __m256i low = unpacked ? bytes(signs[i] + at) : low_nibbles(bytes(signs[i] + half));
            __m256i high = unpacked ? bytes(signs[i] + at + 64) : high_nibbles(bytes(signs[i] + half));
            look_up(&found[i], low_table, low, high_table, high);
            if (streaming) fetch_ahead(signs[i] + half);
        }
    }
    UNROLLED_FOR (int i = 0; i < count; i++) blocks[i] = judge(test, streaming, blocks[i], found[i], sums);
}

INLINE size_t sift_as(const Sift test, bool unpacked, Alive *blocks, size_t count, int32_t *sums) {
    size_t i = 0;
    for (; i + TOGETHER <= count; i += TOGETHER) sift_together(&test, unpacked, blocks + i, TOGETHER, sums);
    for (; i < count; i++) sift_together(&test, unpacked, blocks + i, 1, sums);
    return keep_alive(blocks, count);
}

KERNEL size_t sift(const Sift *test, Alive *blocks, size_t count, int32_t *sums) {
    return test->unpacked ? sift_as(*test, true, blocks, count, sums) : sift_as(*test, false, blocks, count, sums);
}

INLINE __m128i four_totals(const __m256i *sums) {
    __m256i pairs = _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
    return _mm_add_epi32(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256(pairs, 1));
}

INLINE void dots_of(const int8_t *code, int rows, size_t width, const int16_t *const *queries, int query_count,
                    int32_t *out, size_t stride) {
    __m256i sums[2][4] = {0};
    for (size_t i = 0; i < width; i += 16)
        UNROLLED_FOR (int row = 0; row < rows; row++) {
            __m256i steps = _mm256_cvtepi8_epi16(_mm_loadu_si128((const void *)(code + row * width + i)));
            UNROLLED_FOR (int q = 0; q < query_count; q++)
                sums[q][row] = _mm256_add_epi32(sums[q][row], _mm256_madd_epi16(steps, bytes(queries[q] + i)));
        }
    UNROLLED_FOR (int q = 0; q < query_count; q++) {
        __m128i dots = four_totals(sums[q]);
        memcpy(out + q * stride, &dots, (size_t)rows * sizeof *out);
    }
}

INLINE void edge_sums(const uint8_t *signs, const uint8_t *table, size_t words, const uint8_t *ahead, uint16_t *sums) {
    Sums found[2] = {0};
    for (size_t at = 0; at < words * TABLE_BYTES; at += TABLE_BYTES)
        UNROLLED_FOR (size_t half = 0; half < WORD_BYTES; half += 32) {
            __m256i low_table = bytes(table + at + half), high_table = bytes(table + at + half + 64);
            fetch_lines(ahead + at + 2 * half, LINE);
            UNROLLED_FOR (int block = 0; block < 2; block++) {
                __m256i v = bytes(signs + at + block * WORD_BYTES + half);
                look_up(&found[block], low_table, low_nibbles(v), high_table, high_nibbles(v));
            }
        }
    UNROLLED_FOR (int block = 0; block < 2; block++)
        _mm256_storeu_si256((void *)(sums + block * BLOCK),
                            _mm256_set_m128i(in_order(found[block], 1), in_order(found[block], 0)));
}

/* The byte product wants one side unsigned, so each sign moves to the other. */
KERNEL void code_dots(const int8_t *own, const int8_t *const *others, size_t width, int32_t *out) {
    __m256i sums[4] = {0}, ones = _mm256_set1_epi16(1);
    for (size_t i = 0; i < width; i += 32) {
        __m256i steps = bytes(own + i);
        UNROLLED_FOR (int row = 0; row < 4; row++) {
            __m256i other = bytes(others[row] + i);
            __m256i pairs = _mm256_maddubs_epi16(_mm256_abs_epi8(steps), _mm256_sign_epi8(other, steps));
            sums[row] = _mm256_add_epi32(sums[row], _mm256_madd_epi16(pairs, ones));
        }
    }
    _mm_storeu_si128((void *)out, four_totals(sums));
}

#define UNPACK unpack
#include "loops.h"

const Kernels avx2_kernels = KERNELS("avx2");
#endif
