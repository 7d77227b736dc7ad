/* The inner loops, behind one table of function pointers for each instruction set.
 *
 * Sign sketches lie in blocks of 16 points. A *word* is 32 signs of one block, in 64 bytes: byte 16 j + p holds signs
 * 8 j .. 8 j + 7 of point p, the lowest bit first. A query's *tables* for a word are 128 bytes: the 16-entry tables of
 * the low nibbles of j = 0..3, then those of the high nibbles. So one byte shuffle looks up 4 signs of 16 points, as
 * in Faiss's FastScan (Andre, Kermarrec and Le Scouarnec, 2015). The two look-ups of a byte add up to at most 255, so
 * they can be added before they are widened.
 */
#ifndef NEARENOUGH_KERNELS_H
#define NEARENOUGH_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    BLOCK = 16,      /* points in a block; also pages in a group of boxes */
    WORD = 32,       /* signs in a word; every rotated width is a multiple of it */
    WORD_BYTES = 64, /* of signs */
    TABLE_BYTES = 128,
    MAX_WORDS = 32, /* 128 bytes, each worth at most 255, fit the 16-bit sums */
    MAX_AXES = 32,
    MAX_PAGE = 2048,
    DEGREE = 2 * BLOCK,           /* edges of a node of the graph */
    LINE = 64,                    /* bytes that the CPU fetches at once */
    MOST_CANDIDATES = 10 * BLOCK, /* for a node's edges */
    AT_ONCE = 4,                  /* codes that `code_dots` multiplies with another */
};

typedef enum { L2, COSINE, DOT, L1, HAMMING } Metric;

/* One stage of the sketch test, for one query on one page. A point survives unless
 *     offset - slope * (step * sum + base + spread * margin) > limit
 * where sum adds up its look-ups, those of the earlier stage included. */
typedef struct {
    const uint8_t *signs; /* [block][words][WORD_BYTES], or what `unpack` made of them */
    const float *factors; /* [block][offset, slope][BLOCK] */
    const float *spreads; /* [block] */
    const uint8_t *tables;
    size_t words;
    bool unpacked, carry;
    float step, base, margin, limit;
} Sift;

/* A block of a page in the high 16 bits, and a bit for each of its points that is still alive in the low 16. */
typedef uint32_t Alive;

/* Where `encode` writes one page. docs/how-it-works.md derives each factor. */
typedef struct {
    size_t stages, words[2];
    uint8_t *signs[2];
    float *factors[2], *spreads[2];
    int8_t *fine;
    float *fine_factors; /* [point][step, offset, rounding distance] */
    float *shell;        /* the least and the largest |point - centre| */
} Codes;

/* A point x of the graph, with all that a hop reads. fields/dense/graph/nodes.py derives the factors. */
typedef struct {
    float step, square; /* x = step * code, and |x|^2 */
    float slope_unit, lift_unit, tilt_unit, unused[3];
    uint8_t slopes[DEGREE]; /* their square roots */
    int16_t lifts[DEGREE], tilts[DEGREE];
    uint32_t rows[DEGREE];
    uint8_t signs[]; /* [word][2 blocks][WORD_BYTES]; then the code, and padding to a whole line */
} Node;

static inline const int8_t *code_of(const Node *node, size_t words) {
    return (const int8_t *)node->signs + words * 2 * WORD_BYTES;
}

/* The points to which a node might have edges, nearest first. The last is repeated up to a whole BLOCK. */
typedef struct {
    size_t count;
    const int8_t *codes[MOST_CANDIDATES];
    float steps[MOST_CANDIDATES], squares[MOST_CANDIDATES], distances[MOST_CANDIDATES];
} Candidates;

/* A query, as a hop needs it. Its distance to x is square + curve |x|^2 - 2 <q, x>; under DOT only the last term. */
typedef struct {
    size_t width, words;
    float square, curve;
    float table_step, table_base; /* <s, q> = table_step * sum + table_base */
    float fine_step;
    uint8_t *tables;
    int16_t *fine;
    uint32_t *visited; /* a hash table of rows, with linear probing and 2^(32 - shift) slots */
    int shift;
} Probe;

static inline uint32_t home_slot(uint32_t row, int shift) { return row * 2654435769u >> shift; }

/* An edge's *key* is its estimate as an integer that sorts alike, with the edge's number in the low five bits. */
#define NO_KEY UINT32_MAX

typedef struct {
    const char *name;
    void (*hadamard)(float *row, size_t width);
    /* Rounds of the FJLT, in place. `spare` has room for one row. */
    void (*rotate)(float *row, float *spare, size_t width, const int32_t *shuffles, const float *flips, size_t rounds);
    /* out = row @ matrix, where `columns` is a multiple of WORD. */
    void (*multiply)(const float *row, const float *matrix, size_t rows, size_t columns, float *out);
    /* out = (row, made a unit vector if `unit`, - mean) * scale. Returns |out|. */
    double (*embed)(const float *row, const double *mean, double scale, bool unit, size_t dimension, float *out);
    void (*encode)(const float *rows, size_t count, size_t width, const float *centre, Metric metric, Codes *codes);
    /* For groups of BLOCK pages, [group][axis][low, high, centre][BLOCK]: a lower bound, and a rank by nearness. */
    void (*boxes)(const float *boxes, size_t groups, size_t axes, const float *head, Metric metric, float *bounds,
                  float *nearness);
    void (*tables)(const float *query, size_t words, float step, uint8_t *tables);
    /* Does once the part of `sift` that is the same for all queries. Writes twice the bytes that it reads. */
    void (*unpack)(const uint8_t *signs, size_t words, uint8_t *out);
    /* Keeps the blocks that have a survivor, in place, and returns their number.
     * `blocks` is in order and has room for a whole page, and `sums` is [block][BLOCK]. */
    size_t (*sift)(const Sift *test, Alive *blocks, size_t count, int32_t *sums);
    float (*to_centre)(const float *query, const float *centre, size_t width, Metric metric); /* |v|^2 or -<q, c> */
    /* For one query, or for two, which share the widening of the codes. `out` is [query][count]. */
    void (*fine_dots)(const int8_t *codes, size_t count, size_t width, const int16_t *const *queries, int query_count,
                      int32_t *out);
    float (*fine_l1)(const int8_t *code, float step, const float *query, const float *centre, size_t width);
    /* True distances to consecutive rows, summed in double precision. */
    void (*distances)(const float *rows, size_t count, size_t dimension, const float *query, Metric metric,
                      double *out);
    /* The same for packed bits. Returns the least. */
    double (*hamming)(const uint64_t *rows, size_t count, size_t words, const uint64_t *query, double *out);
    /* Returns the distance to `node`, and writes its edges' keys: NO_KEY for a row that lies in its home slot of
     * `visited`. Meanwhile it fetches the node `ahead` from memory. */
    float (*expand)(const Probe *probe, const Node *node, const Node *ahead, uint32_t *keys);
    /* The least of a node's keys from `floor` up, or NO_KEY. */
    uint32_t (*next_key)(const uint32_t *keys, uint32_t floor);
    /* The products of one node's code with those of AT_ONCE others. No byte of a code is -128. */
    void (*code_dots)(const int8_t *own, const int8_t *const *others, size_t width, int32_t *out);
    /* Picks `degree` candidates, of which there are more, and writes their numbers. */
    void (*spread_out)(const Candidates *candidates, size_t width, size_t degree, uint32_t *picked);
    /* Writes the signs s of r = step * code - ratio * origin as one edge's. Gives |r|^2, <s, r> and <s, origin>. */
    void (*sign_edge)(const int8_t *code, float step, const float *origin, float ratio, size_t width, size_t words,
                      uint8_t *signs, float *sums);
} Kernels;

extern const Kernels scalar_kernels, avx2_kernels, avx512_kernels, neon_kernels;

/* The sets that this CPU can run, slowest first, ended by NULL. */
const Kernels *const *supported_kernels(void);

#endif
