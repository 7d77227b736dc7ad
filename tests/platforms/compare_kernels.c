/* Checks each function of each instruction set that this CPU has against the scalar set, on seeded inputs.
 * Usage: compare_kernels LEVEL, where LEVEL is the best set that must be found. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define EACH(name, ...)                                                                                                \
    for (size_t name##s[] = {__VA_ARGS__}, *at = name##s, name; at < name##s + sizeof name##s / sizeof *at && (name = *at, 1); at++)
#define NEW(type, count) ((type *)filled((count) * sizeof(type), false))
#define RANDOM(type, count) ((type *)filled((count) * sizeof(type), true))
#define RECORD(values, count, tolerance)                                                                               \
    for (size_t item = 0; item < (count); item++) record((double)(values)[item], tolerance, __LINE__)

/* A check runs twice from one seed: the scalar set's outputs are kept, and the other set's compared with them. */
static double kept[1 << 21];
static size_t position, faults;
static bool comparing;
static uint64_t state;
static void *allocations[1 << 14];
static size_t allocated;

static void record(double value, double tolerance, int line) {
    if (position == sizeof kept / sizeof *kept) abort();
    double *expected = &kept[position++];
    if (!comparing) *expected = value;
    else if (value != *expected && !(fabs(value - *expected) <= tolerance) && faults++ < 10)
        printf("line %d: %.9g, where the scalar set has %.9g\n", line, value, *expected);
}

static uint32_t draw(void) { return (uint32_t)((state = state * 6364136223846793005u + 1442695040888963407u) >> 32); }

/* Exactly this size, so that the address sanitizer sees a step past the end. */
static void *filled(size_t size, bool random) {
    uint8_t *bytes = calloc(size, 1);
    if (!bytes || allocated == sizeof allocations / sizeof *allocations) abort();
    for (size_t i = 0; random && i < size; i++) bytes[i] = (uint8_t)(draw() >> 24);
    return allocations[allocated++] = bytes;
}

/* Multiples of 1/256 in [-1, 1): their differences are exact, so no sign depends on rounding. */
static float *floats(size_t count) {
    float *values = NEW(float, count);
    for (size_t i = 0; i < count; i++) values[i] = (float)(draw() >> 23) / 256 - 1;
    return values;
}

static void hadamard(const Kernels *set) {
    for (size_t width = 1; width <= 4096; width *= 2) {
        float *row = floats(width);
        set->hadamard(row, width);
        RECORD(row, width, 1e-5);
    }
}

static void rotate(const Kernels *set) {
    EACH(width, 32, 96, 384, 1024, 1056) {
        enum { ROUNDS = 3 };
        float *row = floats(width), *flips = floats(ROUNDS * 2 * width);
        int32_t *shuffles = NEW(int32_t, ROUNDS * width);
        for (size_t i = 0; i < ROUNDS * width; i++) shuffles[i] = (int32_t)(draw() % width);
        set->rotate(row, NEW(float, width), width, shuffles, flips, ROUNDS);
        RECORD(row, width, 1e-5);
    }
}

static void multiply(const Kernels *set) {
    EACH(height, 1, 3, 4, 33, 130) EACH(width, 32, 128) {
        float *row = floats(height), *matrix = floats(height * width), *out = NEW(float, width);
        set->multiply(row, matrix, height, width, out);
        RECORD(out, width, 1e-5);
    }
}

static void embed(const Kernels *set) {
    EACH(dimension, 1, 7, 16, 33, 385) EACH(unit, false, true) {
        float *row = floats(dimension), *out = NEW(float, dimension);
        double *mean = NEW(double, dimension);
        for (size_t i = 0; i < dimension; i++) mean[i] = draw() / 4e9;
        record(set->embed(row, mean, 0.5, unit, dimension, out), 1e-12, __LINE__);
        RECORD(out, dimension, 1e-6);
    }
}

static void encode(const Kernels *set) {
    EACH(width, 64, 160, 1024) EACH(count, 1, 16, 37) EACH(metric, L2, DOT, L1) {
        size_t blocks = (count + BLOCK - 1) / BLOCK;
        float *rows = floats(count * width), *centre = floats(width);
        memcpy(rows + count / 2 * width, centre, width * sizeof *rows); /* r = 0 */
        Codes codes = {.stages = metric == L1 ? 0 : 2, .words = {1, width / WORD - 1}, .shell = NEW(float, 2)};
        codes.fine = NEW(int8_t, count * width), codes.fine_factors = NEW(float, 3 * count);
        for (size_t i = 0; i < codes.stages; i++) {
            codes.signs[i] = NEW(uint8_t, blocks * codes.words[i] * WORD_BYTES);
            codes.factors[i] = NEW(float, blocks * 2 * BLOCK), codes.spreads[i] = NEW(float, blocks);
        }
        set->encode(rows, count, width, centre, (Metric)metric, &codes);
        for (size_t i = 0; i < codes.stages; i++) {
            RECORD(codes.signs[i], blocks * codes.words[i] * WORD_BYTES, 0);
            RECORD(codes.factors[i], blocks * 2 * BLOCK, 1e-2);
            RECORD(codes.spreads[i], blocks, 1e-4);
        }
        RECORD(codes.fine, count * width, 1); /* a fused multiply-add can round a half the other way */
        for (size_t i = 0; i < 3 * count; i++) record(codes.fine_factors[i], i % 3 == 1 ? 0.3 : 1e-4, __LINE__);
        RECORD(codes.shell, 2, 1e-2);
    }
}

static void boxes(const Kernels *set) {
    EACH(width, 1, 9, MAX_AXES) EACH(group, 1, 3) EACH(metric, L2, DOT, L1) {
        float *box = floats(group * width * 3 * BLOCK), *head = floats(width);
        float *bounds = NEW(float, group * BLOCK), *nearness = NEW(float, group * BLOCK);
        set->boxes(box, group, width, head, (Metric)metric, bounds, nearness);
        RECORD(bounds, group * BLOCK, 1e-5);
        RECORD(nearness, group * BLOCK, 1e-5);
    }
}

static void tables(const Kernels *set) {
    EACH(length, 1, 5, MAX_WORDS) {
        uint8_t *out = NEW(uint8_t, length * TABLE_BYTES);
        set->tables(floats(length * WORD), length, 1.0f / 16, out);
        RECORD(out, length * TABLE_BYTES, 0);
    }
}

/* Whole numbers keep each estimate exact, and some equal the limit. Saturated tables test the 16-bit sums. */
static void sift_once(const Kernels *set, size_t words, size_t count, bool carry, bool unpacking, bool saturated) {
    uint8_t *signs = RANDOM(uint8_t, count * words * WORD_BYTES), *table = RANDOM(uint8_t, words * TABLE_BYTES);
    for (size_t at = 0; at < words * TABLE_BYTES; at++) { /* the two tables of a byte share 255 */
        int low = (int)(at / TABLE_BYTES * 4 + at % 64 / 16) * 85 % 256, most = at & 64 ? 255 - low : low;
        table[at] = (uint8_t)(saturated ? most : table[at] % (most + 1));
    }
    float *factors = NEW(float, count * 2 * BLOCK), *spreads = NEW(float, count);
    int32_t *sums = NEW(int32_t, count * BLOCK);
    Alive *blocks = NEW(Alive, MAX_PAGE / BLOCK);
    size_t open = 0;
    for (size_t block = 0; block < count; block++) {
        spreads[block] = (float)(draw() % 4);
        for (size_t point = 0; point < BLOCK; point++) {
            float slope = factors[(2 * block + 1) * BLOCK + point] = (float)(draw() % 3);
            factors[2 * block * BLOCK + point] = slope * (float)words * (saturated ? 1020 : 510) + (float)(draw() % 40);
            sums[block * BLOCK + point] = (int32_t)(draw() % 16);
        }
        if (block % 5 != 3) blocks[open++] = (Alive)block << 16 | (block % 2 ? draw() >> 16 | 1 : 1u << draw() % BLOCK);
    }
    Sift test = {.signs = signs, .factors = factors, .spreads = spreads, .tables = table, .words = words,
                 .carry = carry, .step = 1, .base = -3, .margin = 2, .limit = 20};
    if (unpacking && set->unpack) {
        uint8_t *unpacked = NEW(uint8_t, 2 * count * words * WORD_BYTES);
        set->unpack(signs, count * words, unpacked);
        test.signs = unpacked, test.unpacked = true;
    }
    size_t left = set->sift(&test, blocks, open, sums);
    record((double)left, 0, __LINE__);
    RECORD(blocks, left, 0);
    for (size_t i = 0; i < left; i++)
        for (size_t point = 0; point < BLOCK; point++)
            if (blocks[i] >> point & 1) record(sums[(blocks[i] >> 16) * BLOCK + point], 0, __LINE__);
}

static void sift_and_unpack(const Kernels *set) {
    EACH(length, 1, 2, 3, 4, 5, 6, 7, 8, 9, MAX_WORDS) EACH(count, 1, 20, 21, MAX_PAGE / BLOCK)
        for (int mode = 0; mode < 8; mode++) sift_once(set, length, count, mode & 1, mode & 2, mode & 4);
}

static void to_centre(const Kernels *set) {
    EACH(width, 32, 96, 1024) EACH(metric, L2, DOT) {
        float *query = floats(width), *centre = floats(width);
        record(set->to_centre(query, centre, width, (Metric)metric), 1e-3, __LINE__);
    }
}

static void fine_dots(const Kernels *set) {
    EACH(width, 32, 96, 1024) EACH(count, 1, 3, 4, 11) EACH(asking, 1, 2) {
        int8_t *codes = RANDOM(int8_t, count * width);
        const int16_t *queries[2] = {RANDOM(int16_t, width), asking == 2 ? RANDOM(int16_t, width) : NULL};
        int32_t *out = NEW(int32_t, asking * count);
        set->fine_dots(codes, count, width, queries, (int)asking, out);
        RECORD(out, asking * count, 0);
    }
}

static void fine_l1(const Kernels *set) {
    EACH(width, 32, 96, 1024) {
        float *query = floats(width), *centre = floats(width);
        record(set->fine_l1(RANDOM(int8_t, width), 1.0f / 128, query, centre, width), 1e-3, __LINE__);
    }
}

static void distances(const Kernels *set) {
    EACH(dimension, 1, 3, 8, 15, 16, 17, 100, 1001) EACH(metric, L2, COSINE, DOT, L1) {
        enum { ROWS = 9 };
        float *rows = floats(ROWS * dimension);
        for (size_t i = 0; i < ROWS; i++) rows[i * dimension] += 2; /* no vector is zero */
        double *out = NEW(double, ROWS);
        set->distances(rows, ROWS, dimension, rows + dimension, (Metric)metric, out);
        RECORD(out, ROWS, 1e-12);
    }
}

static void hamming(const Kernels *set) {
    EACH(length, 1, 2, 3, 4, 8, 9, 33) EACH(count, 1, 7, 70) {
        uint64_t *rows = RANDOM(uint64_t, count * length), *query = RANDOM(uint64_t, length);
        double *out = NEW(double, count);
        record(set->hamming(rows, count, length, query, out), 0, __LINE__);
        RECORD(out, count, 0);
    }
}

static Node *random_node(size_t words, size_t width) {
    Node *node = (Node *)RANDOM(uint8_t, sizeof(Node) + words * 2 * WORD_BYTES + width);
    node->step = 1.0f / 128, node->square = 50;
    node->slope_unit = node->lift_unit = node->tilt_unit = 1.0f / 65536;
    for (int edge = 0; edge < DEGREE; edge++) node->rows[edge] %= 1000;
    return node;
}

static float estimate_in(uint32_t key) {
    float estimate;
    key = (key ^ (key >> 31 ? 1u << 31 : UINT32_MAX)) & -(uint32_t)DEGREE;
    return memcpy(&estimate, &key, sizeof key), estimate;
}

static void expand(const Kernels *set) {
    EACH(length, 1, 2, 12, MAX_WORDS) EACH(extra, 0, 96) EACH(curved, false, true) {
        size_t width = length * WORD + extra;
        Probe probe = {width, length, .square = 9, .curve = (float)curved, .table_step = 1.0f / 64, .table_base = -30,
                       .fine_step = 1.0f / 65536, RANDOM(uint8_t, length * TABLE_BYTES), RANDOM(int16_t, width),
                       NEW(uint32_t, 64), .shift = 26};
        for (size_t at = 0; at < length * TABLE_BYTES; at++) probe.tables[at] /= 2; /* two of them share a byte */
        Node *node = random_node(length, width);
        for (int edge = 0; edge < DEGREE; edge += 3) probe.visited[home_slot(node->rows[edge], 26)] = node->rows[edge];
        uint32_t *keys = NEW(uint32_t, DEGREE);
        record(set->expand(&probe, node, node, keys), 1e-3, __LINE__);
        for (int edge = 0; edge < DEGREE; edge++) {
            record(keys[edge] % DEGREE, 0, __LINE__);
            record(keys[edge] == NO_KEY ? INFINITY : estimate_in(keys[edge]), 1e-2, __LINE__);
        }
    }
}

static void next_key(const Kernels *set) {
    uint32_t *keys = RANDOM(uint32_t, DEGREE);
    for (uint32_t key = set->next_key(keys, 0); record(key, 0, __LINE__), key != NO_KEY;)
        key = set->next_key(keys, key + 1);
}

/* As in a node, zeros fill its last line. */
static int8_t *random_code(size_t width) {
    int8_t *code = NEW(int8_t, (width + LINE - 1) / LINE * LINE);
    for (size_t i = 0; i < width; i++) code[i] = (int8_t)(i < 8 ? -127 : (int)(draw() % 255) - 127);
    return code;
}

static void code_dots(const Kernels *set) {
    EACH(width, 32, 96, 1024) {
        const int8_t *others[4];
        for (int row = 0; row < 4; row++) others[row] = random_code(width);
        int32_t *out = NEW(int32_t, 4);
        set->code_dots(random_code(width), others, width, out);
        RECORD(out, 4, 0);
    }
}

/* Steps and distances are powers of two, so that every product is exact and no pick depends on rounding. */
static void spread_out(const Kernels *set) {
    EACH(width, 32, 96) EACH(count, DEGREE + 1, 70, MOST_CANDIDATES) {
        Candidates *all = NEW(Candidates, 1);
        all->count = count;
        for (size_t i = 0; i < MOST_CANDIDATES; i++) {
            const int8_t *code = all->codes[i] = i < count ? random_code(width) : all->codes[count - 1];
            for (size_t j = 0; j < width; j++) all->squares[i] += (float)(code[j] * code[j]) / (128 * 128);
            all->steps[i] = 1.0f / 128, all->distances[i] = (float)(16 << (i < count ? i : count - 1) / 40);
        }
        uint32_t *picked = NEW(uint32_t, DEGREE);
        set->spread_out(all, width, DEGREE, picked);
        RECORD(picked, DEGREE, 0);
    }
}

static void sign_edge(const Kernels *set) {
    EACH(width, 64, 96, 1024) EACH(length, 1, 2) {
        uint8_t *signs = NEW(uint8_t, length * 2 * WORD_BYTES);
        float *origin = floats(width), *sums = NEW(float, 3);
        set->sign_edge(random_code(width), 1.0f / 128, origin, 0.5f, width, length, signs + 3, sums);
        RECORD(signs, length * 2 * WORD_BYTES, 0);
        RECORD(sums, 3, 1e-2);
    }
}

static void (*const CHECKS[])(const Kernels *) = {
    hadamard,  rotate,  multiply,  embed,   encode, boxes,    tables,    sift_and_unpack, to_centre,
    fine_dots, fine_l1, distances, hamming, expand, next_key, code_dots, spread_out,      sign_edge};
/* The table also holds its name and `unpack`. */
_Static_assert(sizeof(Kernels) == sizeof CHECKS + 2 * sizeof(void *), "each kernel needs a check in this file");

static size_t run(void (*check)(const Kernels *), const Kernels *set) {
    state = position = 0, comparing = set != &scalar_kernels;
    check(set);
    while (allocated) free(allocations[--allocated]);
    return position;
}

int main(int count, char **arguments) {
    const Kernels *const *set = supported_kernels();
    while (set[1]) {
        size_t compared = 0;
        set++;
        for (size_t i = 0; i < sizeof CHECKS / sizeof *CHECKS; i++) {
            size_t expected = run(CHECKS[i], &scalar_kernels);
            faults += run(CHECKS[i], *set) != expected;
            compared += expected;
        }
        printf("%s: %zu values compared with scalar, %zu faults so far\n", (*set)->name, compared, faults);
    }
    if (count == 2 && !strcmp(arguments[1], (*set)->name)) return faults != 0;
    printf("the best level found is %s, which is not the one asked for\n", (*set)->name);
    return 2;
}
