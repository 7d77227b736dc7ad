/* The kernels for AVX-512 with VBMI, VNNI and VPOPCNTDQ: Ice Lake, Zen 4 and later. */
#include "kernels.h"

#if defined(__x86_64__)
#if defined(EMULATE_AVX512) /* lets the tests check this file's logic on a CPU that cannot run it */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define TARGET
#else
#include <immintrin.h>
#define TARGET                                                                                                         \
    __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vnni,avx512vpopcntdq,fma,popcnt")))
#endif

#define LANES 16
#include "lanes.h"

INLINE uint32_t lane_bits(Flags set) { return _mm512_movepi32_mask((__m512i)set); }
INLINE __m512i bytes(const void *from) { return _mm512_loadu_si512(from); }

/* Gathers each point's 4 bytes into a 32-bit lane, and makes each nibble an index into 4 tables side by side.
 * One permutation then does 64 look-ups, and one dot product with ones adds them to the 16 sums. */
INLINE void indices(const uint8_t *word, __m512i *low, __m512i *high) {
    __m512i table = _mm512_set1_epi32(0x30201000), nibble = _mm512_set1_epi8(15);
    __m512i by_point = (__m512i)((Flags){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} * 0x01010101) | table;
    __m512i v = _mm512_permutexvar_epi8(by_point, bytes(word));
    *low = (v & nibble) | table, *high = (_mm512_srli_epi16(v, 4) & nibble) | table;
}

KERNEL void unpack(const uint8_t *signs, size_t words, uint8_t *out) {
    for (size_t word = 0; word < words; word++, signs += WORD_BYTES, out += TABLE_BYTES) {
        __m512i low, high;
        indices(signs, &low, &high), fetch_ahead(signs);
        _mm512_storeu_si512(out, low), _mm512_storeu_si512(out + 64, high);
    }
}

enum { HELD = 6 }; /* the most words of a first stage; their tables fit in registers */

/* `held` is the number of words if their tables are to stay in registers, else 0. `all`: a first stage over blocks
 * 0 to count - 1, which needs no list. Writes the points that each block loses. */
INLINE void sift_as(const Sift test, size_t held, bool unpacked, bool all, const Alive *blocks, size_t count,
                    int32_t *sums, uint16_t *dropped) {
    size_t words = held ? held : test.words;
    __m512i tables[2 * HELD], ones = _mm512_set1_epi8(1);
    __m512 margin = _mm512_set1_ps(test.margin), base = _mm512_set1_ps(test.base), limit = _mm512_set1_ps(test.limit);
    UNROLLED_FOR (size_t i = 0; i < 2 * held; i++) tables[i] = bytes(test.tables + 64 * i);
    for (size_t i = 0; i < count; i++) {
        size_t block = all ? i : blocks[i] >> 16;
        const uint8_t *signs = test.signs + block * words * (WORD_BYTES << unpacked);
        const float *factors = test.factors + block * 2 * BLOCK;
        __m512i other = _mm512_setzero_si512(), sum = !all && test.carry ? bytes(sums + block * BLOCK) : other;
        if (all && !unpacked) fetch_ahead(factors), fetch_ahead(factors + BLOCK);
        UNROLLED_FOR (size_t word = 0; word < words; word++, signs += WORD_BYTES << unpacked) {
            __m512i low, high;
            if (unpacked) low = bytes(signs), high = bytes(signs + 64);
            else indices(signs, &low, &high);
            if (all && !unpacked) fetch_ahead(signs);
            const uint8_t *table = test.tables + word * TABLE_BYTES;
            low = _mm512_permutexvar_epi8(low, held ? tables[2 * word] : bytes(table));
            high = _mm512_permutexvar_epi8(high, held ? tables[2 * word + 1] : bytes(table + 64));
            sum = _mm512_dpbusd_epi32(sum, low, ones), other = _mm512_dpbusd_epi32(other, high, ones);
        }
        sum = _mm512_add_epi32(sum, other);
        _mm512_storeu_si512(sums + block * BLOCK, sum);
        Lanes slack = (Lanes)_mm512_fmadd_ps(_mm512_set1_ps(test.spreads[block]), margin, base);
        Lanes along = __builtin_convertvector((Flags)sum, Lanes) * test.step + slack;
        dropped[i] = _mm512_cmp_ps_mask((__m512)(load(factors) - load(factors + BLOCK) * along), limit, _CMP_GT_OQ);
    }
}

KERNEL size_t sift(const Sift *test, Alive *blocks, size_t count, int32_t *sums) {
    uint16_t dropped[MAX_PAGE / BLOCK];
    bool all = count && !test->carry && blocks[count - 1] >> 16 == count - 1;
#define SIFT(held, all)                                                                                                \
    if (test->unpacked) sift_as(*test, held, true, all, blocks, count, sums, dropped);                                 \
    else sift_as(*test, held, false, all, blocks, count, sums, dropped);                                               \
    break
    switch (all ? test->words : 0) {
    case 2: SIFT(2, true);
    case 3: SIFT(3, true);
    case 4: SIFT(4, true);
    case 5: SIFT(5, true);
    case 6: SIFT(6, true);
    default: SIFT(0, false);
    }
    size_t kept = 0;
    for (size_t i = 0; i < count; i += 16) {
        __mmask16 present = count - i < 16 ? (__mmask16)((1u << (count - i)) - 1) : 0xffff;
        __m512i alive = bytes(blocks + i) & ~_mm512_cvtepu16_epi32(_mm256_loadu_si256((const void *)(dropped + i)));
        __mmask16 some = present & _mm512_test_epi32_mask(alive, _mm512_set1_epi32(0xffff));
        _mm512_storeu_si512(blocks + kept, _mm512_maskz_compress_epi32(some, alive));
        kept += (size_t)__builtin_popcount(some);
    }
    return kept;
}

INLINE __m512i widened(const int8_t *code) { return _mm512_cvtepi8_epi16(_mm256_loadu_si256((const void *)code)); }

INLINE __m128i four_totals(const __m512i *sums) {
    __m256i own[4];
    UNROLLED_FOR (int row = 0; row < 4; row++)
        own[row] = _mm256_add_epi32(_mm512_castsi512_si256(sums[row]), _mm512_extracti64x4_epi64(sums[row], 1));
    __m256i pairs = _mm256_hadd_epi32(_mm256_hadd_epi32(own[0], own[1]), _mm256_hadd_epi32(own[2], own[3]));
    return _mm_add_epi32(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256(pairs, 1));
}

INLINE void dots_of(const int8_t *code, int rows, size_t width, const int16_t *const *queries, int query_count,
                    int32_t *out, size_t stride) {
    __m512i sums[2][4] = {0};
    for (size_t i = 0; i < width; i += 32)
        UNROLLED_FOR (int row = 0; row < rows; row++) {
            __m512i steps = widened(code + row * width + i);
            UNROLLED_FOR (int q = 0; q < query_count; q++)
                sums[q][row] = _mm512_add_epi32(sums[q][row], _mm512_madd_epi16(steps, bytes(queries[q] + i)));
        }
    UNROLLED_FOR (int q = 0; q < query_count; q++) {
        __m128i dots = four_totals(sums[q]);
        memcpy(out + q * stride, &dots, (size_t)rows * sizeof *out);
    }
}

INLINE void edge_sums(const uint8_t *signs, const uint8_t *table, size_t words, const uint8_t *ahead, uint16_t *sums) {
    __m512i found[2] = {0}, ones = _mm512_set1_epi8(1);
    for (size_t at = 0; at < words * TABLE_BYTES; at += TABLE_BYTES)
        UNROLLED_FOR (int block = 0; block < 2; block++) {
            __m512i low, high;
            indices(signs + at + block * WORD_BYTES, &low, &high), fetch_lines(ahead + at + block * WORD_BYTES, LINE);
            low = _mm512_permutexvar_epi8(low, bytes(table + at));
            high = _mm512_permutexvar_epi8(high, bytes(table + at + 64));
            found[block] = _mm512_dpbusd_epi32(found[block], _mm512_add_epi8(low, high), ones);
        }
    typedef uint16_t Shorts __attribute__((vector_size(2 * BLOCK)));
    UNROLLED_FOR (int block = 0; block < 2; block++) {
        Shorts narrow = __builtin_convertvector((Flags)found[block], Shorts);
        memcpy(sums + block * BLOCK, &narrow, sizeof narrow);
    }
}

/* The byte product wants one side unsigned, so the others are raised by 128. It reads the zeros that pad a code. */
KERNEL void code_dots(const int8_t *own, const int8_t *const *others, size_t width, int32_t *out) {
    __m512i sums[4] = {0}, excess = {0}, raise = _mm512_set1_epi8(-128);
    for (size_t i = 0; i < width; i += LINE) {
        __m512i steps = bytes(own + i);
        excess = _mm512_dpbusd_epi32(excess, raise, steps);
        UNROLLED_FOR (int row = 0; row < 4; row++)
            sums[row] = _mm512_dpbusd_epi32(sums[row], bytes(others[row] + i) ^ raise, steps);
    }
    UNROLLED_FOR (int row = 0; row < 4; row++) sums[row] = _mm512_sub_epi32(sums[row], excess);
    _mm_storeu_si128((void *)out, four_totals(sums));
}

#define UNPACK unpack
#include "loops.h"

const Kernels avx512_kernels = KERNELS("avx512");
#endif
