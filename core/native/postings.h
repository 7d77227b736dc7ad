/* A field's posting lists as the C code sees them. docs/format.md has the layout, and kernels/twin_postings.py
 * says what each function does.
 *
 * No array's content is trusted: each offset is checked where it is used, and no float decides where memory is read.
 */
#ifndef NEARENOUGH_POSTINGS_H
#define NEARENOUGH_POSTINGS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { SLAB_ROWS = 1 << 16 };

typedef struct {
    size_t row_count, slab_count, list_count, posting_count;
    const int64_t *slabs; /* [slab_count + 1][first row, first list] */
    const void *terms;    /* [list], rising within a slab: 64 bits each for text, else 32 */
    const int64_t *starts;
    const uint16_t *rows; /* from the slab's first */
    const float *values;
    const uint32_t *lengths; /* [row] */
    bool text;
    _Atomic uint64_t *extremes; /* [list]: what bounds its scores, once a search has needed it; else 0 */
} Postings;

typedef struct {
    size_t first_row, size, first_list, end_list;
} Slab;

/* An empty one, if its entry is damaged. */
static inline Slab slab_at(const Postings *postings, size_t number) {
    const int64_t *entry = postings->slabs + 2 * number;
    size_t first = (size_t)entry[0], list = (size_t)entry[1], end = (size_t)entry[2], end_list = (size_t)entry[3];
    bool fits = first < end && end <= postings->row_count && end - first <= SLAB_ROWS;
    return fits && list < end_list && end_list <= postings->list_count ? (Slab){first, end - first, list, end_list}
                                                                       : (Slab){0};
}

/* One term's postings in one slab. */
typedef struct {
    size_t number, size;
    const uint16_t *rows;
    const float *values;
} List;

/* How many of these rising rows are under `row`. It has no branch to mispredict, so several searches overlap. */
static inline size_t rows_under(const uint16_t *rows, size_t size, size_t row) {
    size_t low = 0;
    for (; size > 1; size -= size / 2) low += size / 2 & -(size_t)(rows[low + size / 2 - 1] < row);
    return low + (size && rows[low] < row);
}

static inline bool in_mask(const uint8_t *mask, size_t row) { return mask[row >> 3] >> (row & 7) & 1; }

/* One search. With `text`, a value v counts as v / (v + base + slope * the row's length). */
typedef struct {
    size_t term_count, k;
    const uint64_t *terms;
    const double *weights;
    double base, slope, floor;
    const uint8_t *mask;
    const int64_t *keys;

    size_t found; /* the hits, best first */
    int64_t *rows;
    double *scores;
    size_t scored; /* how many rows got a whole score */
} Ranking;

typedef struct {
    const uint8_t *text;
    size_t size;   /* under 2^32 */
    uint64_t seed; /* secret, so that no text can be made to collide in the table */

    uint32_t *numbers;     /* room for (size + 1) / 2 */
    uint8_t *vocabulary;   /* room for size + 1 */
    size_t count, written; /* of those two */
} Numbering;

/* words.c. False if memory ran out. */
bool number_words(Numbering *job);

/* postings.c */
/* Each term's list in a slab. One that is absent or damaged is empty. */
void find_lists(const Postings *postings, Slab slab, const uint64_t *terms, size_t count, List *lists);
/* Writes those of `size` rows from `first` whose bit is `set`, counted from `first`, and returns their number. It
 * gives up, and returns more than `most`, once there are more than that. `rows` has room for `size`. */
size_t rows_by_bit(const uint8_t *mask, size_t first, size_t size, bool set, size_t most, uint16_t *rows);
/* Adds to counts[i] the rows in `mask` that have terms[i]. False if memory ran out. */
bool count_rows(const Postings *postings, const uint64_t *terms, size_t count, const uint8_t *mask, uint64_t *counts);

/* maxscore.c. False if memory ran out. */
bool rank_rows(const Postings *postings, Ranking *ranking);

#endif
