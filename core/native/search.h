/* The state of a batch of queries on one segment. kernels/twin_search.py is the same search in NumPy, and reads first.
 *
 * Distances come in two units. *Reported* ones, doubles, are the metric's own. *Placed* ones are measured in the
 * centred, scaled and rotated float32 space. query.c converts between them, and adds the slack for rounding there.
 */
#ifndef NEARENOUGH_SEARCH_H
#define NEARENOUGH_SEARCH_H

#include <string.h>

#include "grid.h"

/* ---- ranks.c: a float and a number, packed so that integers compare as the floats do ---- */

typedef uint64_t Rank;

static inline Rank rank_of(float value, uint32_t number) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (Rank)(bits ^ (bits >> 31 ? UINT32_MAX : 1u << 31)) << 32 | number;
}

static inline float value_of(Rank rank) {
    uint32_t bits = (uint32_t)(rank >> 32);
    bits ^= bits >> 31 ? 1u << 31 : UINT32_MAX;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

typedef struct {
    Rank *items;
    size_t count, room;
} Ranks;

typedef struct {
    double distance;
    int64_t row;
} Hit;

typedef struct {
    Hit *items; /* a heap, the farthest first */
    size_t count, room;
} Best;

/* Makes room for `wanted` items in all. False if memory ran out. */
bool make_room(void *items, size_t *room, size_t wanted, size_t item_bytes);
#define RESERVE(list, wanted)                                                                                          \
    ((wanted) <= (list)->room || make_room(&(list)->items, &(list)->room, wanted, sizeof *(list)->items))

/* Puts the rank of place `nth` there, with the smaller ones before it. It is slow if many are equal. */
void select_rank(Rank *ranks, size_t count, size_t nth);
void sort_ranks(Rank *ranks, size_t count);
/* Keeps the k nearest; `keys` orders equal distances. False if memory ran out. */
bool offer(Best *best, size_t k, Hit hit, const int64_t *keys);
void sort_best(Best *best, const int64_t *keys);

/* ---- the search ---- */

typedef struct {
    double high, t;              /* reported: the k-th best distance is at most high; t = high / (1 + epsilon) */
    float placed_high, placed_t; /* the same, placed and rounded up */
    float length;                /* of the placed query */
    float table_step, bases[2];  /* <s, q> <= table_step * sum + bases[stage] */
    float fine_step, fine_error; /* of the query rounded to 16 bits: its unit, and the most that it moved */
    float *rotated;
    uint8_t *tables;
    int16_t *fine;
    size_t cells, sketched, distances;
    bool done, gambled, partial; /* gambled: a random test dropped something */
    double low;                  /* reported: every point left unexamined is at least this far */
    double unit, origin, fuzz;   /* placed = (distance - origin) * unit, give or take fuzz */

    const float *vector;
    uint64_t *bits;
    float head[MAX_AXES];
    Best best, ceilings; /* true distances; and placed upper bounds, from fine cells */
    Ranks waiting;       /* (lower bound, row) of points that may need a true distance */
    Ranks pages;         /* (lower bound, page) not yet scanned */
    Rank due;            /* the page whose bound is the radius last proposed */
    Ranks nearest;       /* (lower bound, page) to scan first, in order */
} Query;

typedef struct {
    Query *query;
    uint32_t row, page;
    float to_centre, slack;
} Survivor;

typedef struct {
    uint32_t query, page;
    float bound, to_centre; /* |v|^2, or -<q, c> under DOT */
} Visit;

typedef struct {
    Visit *items;
    size_t count, room;
} Visits;

typedef struct {
    size_t k;
    double epsilon;
    double stretch;      /* of a distance in a random head; 1 is certain */
    double quantiles[2]; /* z of each stage; a negative one turns the sketches off */
    size_t quota;        /* points that a budget lets a query read; 0 is no budget */
    size_t lane, lanes;  /* this search takes the pages that are lane modulo lanes */
    bool scan, descend, any;
} Plan;

enum { COUNTERS = 7 };   /* the columns that kernels/protocol.py names */
enum { IN_FLIGHT = 16 }; /* survivors whose fine cells are on their way from memory */

typedef struct {
    const Kernels *kernels;
    const Grid *grid;
    const uint8_t *mask;
    const int64_t *keys;
    Plan plan;
    size_t count;
    Query *queries;
    bool out_of_memory, damaged;

    Visits visits, sorted;
    Ranks stack;
    Survivor queue[IN_FLIGHT];
    size_t queued, served;
    Survivor pair[2]; /* queries that read all fine cells of the open page do so two at a time */
    int paired;
    void *arena;
    float *spare, *bounds, *nearness;
    uint32_t *page_ends;
    uint8_t *unpacked;
    Alive blocks[MAX_PAGE / BLOCK];
    size_t block_count; /* the blocks of the open page that the mask leaves alive */
    size_t live_count;
    union {
        int32_t sums[MAX_PAGE];
        double distances[MAX_PAGE];
    };
    Rank ranks[MAX_PAGE];
} Search;

static inline void prefetch(const void *start, size_t bytes) {
    for (size_t at = 0; at < bytes && at < 4096; at += 64) __builtin_prefetch((const char *)start + at);
}

static inline void push(Search *search, Ranks *ranks, Rank rank) {
    if (RESERVE(ranks, ranks->count + 1)) ranks->items[ranks->count++] = rank;
    else search->out_of_memory = true;
}

/* query.c */
#define TOO_FAR 1e12 /* a placed query longer than this could overflow float32, so it prunes nothing */
/* Returns the step of the tables. With the sum of the look-ups of some signs s, <s, q> <= step * sum + base. */
float make_tables(const Kernels *kernels, const float *query, size_t words, uint8_t *tables);
float table_base(const float *query, size_t words);
/* Rounds a query to 16 bits, coarsely enough that no sum of products with 8-bit codes overflows 32. Gives the unit. */
float make_fine(const float *query, size_t width, float length, int16_t *fine);
void place_query(Search *search, Query *query);
void lower_high(const Search *search, Query *query, double high);
float placed_up(const Search *search, const Query *query, double distance);
double reported_below(const Search *search, const Query *query, double placed);
double reported_above(const Search *search, const Query *query, double placed);
void pack_bits(const float *vector, size_t dimension, uint64_t *bits);

/* points.c */
void measure_rows(Search *search, Query *query, size_t first, size_t count);
void check_fine_rows(Search *search, const Survivor *firsts, int query_count, size_t count);
void enqueue(Search *search, Survivor survivor);
void drain(Search *search);
void settle(Search *search, Query *query);

/* pages.c */
void open_rows(Search *search, size_t first, size_t count);
void measure_open_rows(Search *search, Query *query, size_t first, size_t count);
size_t sift_page(Search *search, const Query *query, size_t page, float to_centre, bool unpacked, Alive *blocks,
                 size_t count);
float to_centre(const Search *search, const Query *query, size_t page);
void scan_page(Search *search, const Visit *visits, size_t count);

/* candidates.c */
void pass_over_boxes(Search *search, Query *query);
void descend(Search *search, Query *query);

/* search.c */
Search *search_new(const Kernels *kernels, const Grid *grid, Plan plan, const float *queries, size_t count);
void search_start(Search *search);
double search_median(Search *search, Query *query);
size_t search_plan_question(Search *search, const double *radii);
void search_run_visits(Search *search);
void search_finish(Search *search);
void search_free(Search *search);

static inline void leave_out(const Search *search, Query *query, float bound) {
    double reported = reported_below(search, query, bound);
    if (reported < query->low) query->low = reported;
    query->gambled |= search->plan.stretch > 1;
}

#endif
