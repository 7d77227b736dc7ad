/* The exact k best rows by a sum over posting lists: MaxScore (Turtle and Flood, 1995), a window of rows at a time.
 *
 * Each list has a bound on what it adds to a score. The last lists, whose bounds together stay under the k-th score so
 * far, cannot make a hit by themselves. So only the others, the *essential* ones, are read whole. The rows that they
 * touch are the candidates, which are looked up in one further list after another for as long as they can still win.
 */
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "hits.h"

enum {
    WINDOW = 8192,     /* rows that are scored together */
    CROWDED = 2048,    /* from so many postings on, a pass over the window is cheaper than keeping track of rows */
    SEARCH_COST = 64,  /* finding one row in a list takes about as long as adding so many postings */
    STRIDE = 32,       /* between the rows of a sample */
    GROUP = 16,        /* rows or postings in one step of a pass */
    LINE_ROWS = 32,    /* postings whose rows fill a line of the cache */
    AHEAD = 512,       /* postings that are fetched before their turn */
    DROPPED_BITS = 24, /* of a score, so that the order of its sum does not show */
};

/* The sum of a row that no posting has touched. No sum gives it, since no term of one is a negative zero. */
#define UNTOUCHED (-0.0)

typedef struct {
    List list;   /* what lies beyond the windows that it has been moved to */
    List window; /* its postings in the last of those */
    size_t end;  /* of that window */
    double weight;
    double gain, rest; /* the most that this list adds to a score; and that it and all later ones do */
    double merit;
} Cursor;

typedef struct {
    const Postings *postings;
    Ranking *ranking;
    Slab slab;
    size_t start, size; /* of the window, in the slab */
    double slack;       /* more than rounding can move a score */
    size_t cursor_count, candidate_count;
    Cursor *cursors;
    bool littered; /* whether rows other than the candidates may have sums */
    double sums[WINDOW];
    uint16_t candidates[WINDOW + 1];
    uint32_t places[WINDOW]; /* of the candidates, in one list */
} Scorer;

static inline uint64_t bits_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline size_t least_of(size_t a, size_t b) { return a < b ? a : b; }

static inline bool touched(double sum) { return bits_of(sum) != bits_of(UNTOUCHED); }

static inline double rounded(double sum) {
    uint64_t bits = (bits_of(sum) + (1u << (DROPPED_BITS - 1))) >> DROPPED_BITS << DROPPED_BITS;
    memcpy(&sum, &bits, sizeof sum);
    return sum;
}

/* Bounds. */

/* A list's largest value; and its least, or for text the least ratio of a row's length to its value. */
typedef union {
    struct {
        float most, least;
    };
    uint64_t bits;
} Extremes;

static Extremes extremes_of(const Postings *postings, Slab slab, List list) {
    Extremes known = {.bits = atomic_load_explicit(&postings->extremes[list.number], memory_order_relaxed)};
    if (known.bits) return known;
    const uint32_t *lengths = postings->lengths + slab.first_row;
    float most = -INFINITY, least = INFINITY;
    for (size_t i = 0; i < list.size; i++) {
        size_t row = list.rows[i];
        float value = list.values[i], low = postings->text ? (float)lengths[row < slab.size ? row : 0] / value : value;
        most = value > most ? value : most, least = low < least ? low : least;
    }
    known.most = most, known.least = least;
    atomic_store_explicit(&postings->extremes[list.number], known.bits, memory_order_relaxed);
    return known;
}

static int by_merit(const void *left, const void *right) {
    double a = ((const Cursor *)left)->merit, b = ((const Cursor *)right)->merit;
    return (a < b) - (a > b);
}

/* Puts last the lists that add the least for their length, since those are the best to be spared. */
static void open_cursors(Scorer *scorer, const List *lists) {
    const Ranking *ranking = scorer->ranking;
    size_t count = 0;
    double reach = 0;
    for (size_t i = 0; i < ranking->term_count; i++) {
        if (!lists[i].size) continue;
        Extremes extremes = extremes_of(scorer->postings, scorer->slab, lists[i]);
        double weight = ranking->weights[i], high = extremes.most, low = extremes.least;
        if (scorer->postings->text) high = 1 / (1 + ranking->base / high + ranking->slope * low), low = 0;
        double gain = fmax(0, fmax(weight * high, weight * low));
        reach += fabs(weight) * fmax(fabs(high), fabs(low));
        scorer->cursors[count++] =
            (Cursor){.list = lists[i], .weight = weight, .gain = gain, .merit = gain / (double)lists[i].size};
    }
    qsort(scorer->cursors, count, sizeof(Cursor), by_merit);
    scorer->cursors[count].rest = 0;
    for (size_t i = count; i--;) scorer->cursors[i].rest = scorer->cursors[i].gain + scorer->cursors[i + 1].rest;
    scorer->cursor_count = count, scorer->slack = reach * 0x1p-20;
}

/* The least sum with which a row can still be a hit, before the lists from `next` on are added. */
static inline double bar(const Scorer *scorer, size_t next) {
    return scorer->ranking->floor - scorer->slack - scorer->cursors[next].rest;
}

/* One window. */

/* Takes the postings under `row` off the front of a list whose rows are under `end`, and gives them. A long list is
 * seldom in the cache, so the search starts where `row` would lie if the rows were evenly spread. */
static inline List take_under(List *list, size_t row, size_t end) {
    size_t first = list->size ? list->rows[0] : row, low = 0, high = first < row ? list->size : 0;
    if (high > 2 * LINE_ROWS) {
        low = high = (list->size - 1) * (row - first) / (end - first);
        for (size_t step = LINE_ROWS; low && list->rows[low - 1] >= row; step *= 2)
            high = low, low -= least_of(step, low);
        for (size_t step = LINE_ROWS; high < list->size && list->rows[high] < row; step *= 2)
            low = high, high = least_of(high + step, list->size);
    }
    List taken = {list->number, low + rows_under(list->rows + low, high - low, row), list->rows, list->values};
    list->rows += taken.size, list->values += taken.size, list->size -= taken.size;
    return taken;
}

/* Returns how many postings the list has in the window. */
static inline size_t move_to_window(const Scorer *scorer, Cursor *cursor) {
    if (cursor->end > scorer->start) return cursor->window.size;
    if (cursor->end < scorer->start) take_under(&cursor->list, scorer->start, scorer->slab.size);
    cursor->end = scorer->start + scorer->size;
    cursor->window = take_under(&cursor->list, cursor->end, scorer->slab.size);
    __builtin_prefetch(cursor->list.rows + least_of(cursor->window.size, cursor->list.size));
    return cursor->window.size;
}

/* What turns a posting into a term of its row's sum. A copy of these, which no store can alias, stays in registers. */
typedef struct {
    double weight, base, slope;
    const uint32_t *lengths; /* of the window's rows; NULL if values count as they are */
    size_t size;
} Formula;

static inline Formula formula_of(const Scorer *scorer, const Cursor *cursor) {
    const uint32_t *lengths = scorer->postings->lengths + scorer->slab.first_row + scorer->start;
    return (Formula){cursor->weight, scorer->ranking->base, scorer->ranking->slope,
                     scorer->postings->text ? lengths : NULL, scorer->size};
}

static inline double worth(Formula formula, size_t row, double value) {
    if (!formula.lengths) return formula.weight * value + 0.0; /* which turns a negative zero positive */
    return formula.weight * value /
           (value + formula.base + formula.slope * formula.lengths[row < formula.size ? row : 0]);
}

static inline void add_one(Scorer *scorer, Formula formula, List list, size_t at) {
    size_t row = list.rows[at] % WINDOW;
    scorer->sums[row] += worth(formula, row, list.values[at]);
}

/* What is fetched beyond the window waits in the cache for the next one. */
static inline void add_each(Scorer *scorer, Formula formula, List list) {
    size_t at = 0;
    for (; at + GROUP <= list.size; at += GROUP) {
        __builtin_prefetch((const void *)((uintptr_t)(list.rows + at) + AHEAD * sizeof *list.rows));
        __builtin_prefetch((const void *)((uintptr_t)(list.values + at) + AHEAD * sizeof *list.values));
        for (size_t i = 0; i < GROUP; i++) add_one(scorer, formula, list, at + i);
    }
    while (at < list.size) add_one(scorer, formula, list, at++);
}

static void add_all(Scorer *scorer, const Cursor *cursor) {
    Formula formula = formula_of(scorer, cursor);
    if (formula.lengths) add_each(scorer, formula, cursor->window); /* so that each formula gets a loop of its own */
    else add_each(scorer, (Formula){.weight = formula.weight}, cursor->window);
    scorer->littered = true;
}

/* The same, and each row that is touched for the first time becomes a candidate. */
static void add_and_enlist(Scorer *scorer, const Cursor *cursor) {
    Formula formula = formula_of(scorer, cursor);
    List list = cursor->window;
    size_t count = scorer->candidate_count;
    for (size_t i = 0; i < list.size; i++) {
        size_t row = list.rows[i] % WINDOW;
        scorer->candidates[count] = (uint16_t)row;
        count += !touched(scorer->sums[row]);
        scorer->sums[row] += worth(formula, row, list.values[i]);
    }
    scorer->candidate_count = count;
}

static void add_to_touched(Scorer *scorer, const Cursor *cursor) {
    Formula formula = formula_of(scorer, cursor);
    List list = cursor->window;
    for (size_t at = 0; at < list.size; at++)
        if (touched(scorer->sums[list.rows[at] % WINDOW])) add_one(scorer, formula, list, at);
}

/* The binary searches go in step, so that they wait for memory together. In a list that lacks few of the window's
 * rows they are short, since a row's place is at most that few before the row itself. */
static void add_to_candidates(Scorer *scorer, const Cursor *cursor) {
    Formula formula = formula_of(scorer, cursor);
    List list = cursor->window;
    size_t count = scorer->candidate_count, start = scorer->start;
    size_t absent = scorer->size - least_of(list.size, scorer->size), span = least_of(list.size, absent + 1);
    uint32_t *places = scorer->places;
    for (size_t i = 0; i < count; i++) {
        size_t row = scorer->candidates[i];
        places[i] = (uint32_t)least_of(row - least_of(row, absent), list.size - span);
    }
    for (size_t size = span; size > 1; size -= size / 2)
        for (size_t i = 0; i < count; i++)
            places[i] += size / 2 & -(size_t)(list.rows[places[i] + size / 2] <= start + scorer->candidates[i]);
    for (size_t i = 0; i < count; i++) __builtin_prefetch(list.values + places[i]);
    for (size_t i = 0; i < count; i++) {
        size_t row = scorer->candidates[i];
        if (list.rows[places[i]] == start + row) scorer->sums[row] += worth(formula, row, list.values[places[i]]);
    }
}

/* About how many rows have sums of at least `least`. */
static size_t estimate_from(const Scorer *scorer, double least) {
    size_t count = 0;
    for (size_t row = 0; row < WINDOW; row += STRIDE) count += scorer->sums[row] >= least;
    return count * STRIDE;
}

static void enlist_from(Scorer *scorer, double least) {
    size_t count = 0;
    for (size_t start = 0; start < scorer->size; start += GROUP) {
        uint64_t short_of = ~(uint64_t)0; /* by the signs of differences, which every compiler makes vectors of */
        for (size_t row = start; row < start + GROUP; row++) short_of &= bits_of(scorer->sums[row] - least);
        if (short_of >> 63) continue;
        for (size_t row = start; row < start + GROUP; row++) {
            scorer->candidates[count] = (uint16_t)row;
            count += scorer->sums[row] >= least;
        }
    }
    scorer->candidate_count = count;
}

/* Keeps the candidates that are in the mask, if one is given, and whose sums are at least `least`. */
static void keep_from(Scorer *scorer, double least, const uint8_t *mask) {
    size_t count = 0, first = scorer->slab.first_row + scorer->start;
    for (size_t i = 0; i < scorer->candidate_count; i++) {
        size_t row = scorer->candidates[i];
        bool kept = scorer->sums[row] >= least;
        if (mask) kept &= row < scorer->size && in_mask(mask, first + row);
        uint64_t bits = bits_of(scorer->sums[row]) & -(uint64_t)kept; /* no branch: it would be a coin's toss */
        bits |= (uint64_t)!kept << 63;
        memcpy(&scorer->sums[row], &bits, sizeof bits);
        scorer->candidates[count] = (uint16_t)row;
        count += kept;
    }
    scorer->candidate_count = count;
}

/* Finds the window's candidates in the cheapest of three ways. Returns how many lists their sums hold. */
static size_t find_candidates(Scorer *scorer, size_t essential) {
    const uint8_t *mask = scorer->ranking->mask;
    size_t postings = 0, next = 0;
    for (size_t i = 0; i < essential; i++) postings += move_to_window(scorer, &scorer->cursors[i]);
    scorer->candidate_count = 0;
    if (!postings) return essential;
    if (mask) {
        size_t first = scorer->slab.first_row + scorer->start, few = postings / (SEARCH_COST * essential);
        size_t count = rows_by_bit(mask, first, scorer->size, true, few, scorer->candidates);
        if (count <= few) {
            scorer->candidate_count = count;
            return 0;
        }
    }
    if (postings < CROWDED) {
        while (next < essential) add_and_enlist(scorer, &scorer->cursors[next++]);
    } else {
        while (next < essential) add_all(scorer, &scorer->cursors[next++]);
        for (; next < scorer->cursor_count; add_all(scorer, &scorer->cursors[next++]))
            if (move_to_window(scorer, &scorer->cursors[next]) >=
                SEARCH_COST * estimate_from(scorer, bar(scorer, next)))
                break;
        enlist_from(scorer, bar(scorer, next));
    }
    keep_from(scorer, bar(scorer, next), mask);
    return next;
}

static void score_window(Scorer *scorer, size_t essential) {
    size_t added = find_candidates(scorer, essential);
    for (size_t next = added, unsifted = 0; next < scorer->cursor_count && scorer->candidate_count;) {
        Cursor *cursor = &scorer->cursors[next++];
        size_t size = move_to_window(scorer, cursor);
        if (!size) continue;
        if (!added || size > SEARCH_COST * scorer->candidate_count) add_to_candidates(scorer, cursor);
        else if (scorer->littered) add_all(scorer, cursor);
        else add_to_touched(scorer, cursor);
        /* Many short lists must not each cost a pass over the candidates. */
        if ((unsifted += size) * 4 >= scorer->candidate_count) keep_from(scorer, bar(scorer, next), NULL), unsifted = 0;
    }
    for (size_t i = 0; i < scorer->candidate_count; i++) {
        size_t row = scorer->candidates[i];
        if (touched(scorer->sums[row]) && row < scorer->size)
            offer(scorer->ranking, rounded(scorer->sums[row]), (int64_t)(scorer->slab.first_row + scorer->start + row));
        scorer->sums[row] = UNTOUCHED;
    }
    scorer->ranking->scored += scorer->candidate_count;
}

static void clear(Scorer *scorer) {
    for (size_t row = 0; row < WINDOW; row++) scorer->sums[row] = UNTOUCHED;
    scorer->littered = false;
}

static void score_slab(Scorer *scorer) {
    size_t essential = scorer->cursor_count;
    for (scorer->start = 0; scorer->start < scorer->slab.size; scorer->start += WINDOW) {
        while (essential && bar(scorer, essential - 1) > 0) essential--;
        if (!essential) return;
        scorer->size = least_of(scorer->slab.size - scorer->start, WINDOW);
        if (scorer->littered) clear(scorer);
        score_window(scorer, essential);
    }
}

bool rank_rows(const Postings *postings, Ranking *ranking) {
    static Scorer *_Atomic spare; /* that of an earlier search, whose sums seldom need clearing */
    Scorer *scorer = atomic_exchange(&spare, NULL);
    if (!scorer && (scorer = malloc(sizeof *scorer))) scorer->littered = true;
    Cursor *cursors = malloc((ranking->term_count + 1) * sizeof *cursors);
    List *lists = malloc((ranking->term_count + 1) * sizeof *lists);
    bool allocated = scorer && cursors && lists;
    if (allocated) {
        scorer->postings = postings, scorer->ranking = ranking, scorer->cursors = cursors;
        for (size_t number = 0; number < postings->slab_count; number++) {
            scorer->slab = slab_at(postings, number);
            find_lists(postings, scorer->slab, ranking->terms, ranking->term_count, lists);
            open_cursors(scorer, lists);
            score_slab(scorer);
        }
        sort_hits(ranking);
    }
    free(atomic_exchange(&spare, scorer)), free(cursors), free(lists);
    return allocated;
}
