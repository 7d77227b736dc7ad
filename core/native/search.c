/* The steps that radii.py drives: start, the median candidate radius, one PLEB question, finish. */
#include "search.h"

#include <math.h>
#include <stdlib.h>

enum { SCAN_BYTES = 1 << 17 };
#define SURE_GAP 0.15f /* behind a head, t seldom falls by this fraction once the nearest pages are scanned */

/* Hands out aligned pieces of one allocation. Without a base it only adds up their sizes. */
typedef struct {
    char *base;
    size_t used;
} Arena;

static void *piece(Arena *arena, size_t bytes) {
    size_t start = arena->used;
    arena->used += (bytes + LINE - 1) / LINE * LINE;
    return arena->base && bytes ? arena->base + start : NULL;
}

static void lay_out(Search *search, Arena *arena) {
    const Grid *grid = search->grid;
    bool passing = !search->plan.scan && !search->plan.descend;
    size_t boxes = passing ? grid->page_count + BLOCK : 0, words = grid->stages[0].words + grid->stages[1].words;
    bool unpacking = search->kernels->unpack && search->count > 2 && search->plan.quantiles[0] >= 0;
    search->spare = piece(arena, grid->width * sizeof(float));
    search->bounds = piece(arena, boxes * sizeof(float));
    search->nearness = piece(arena, boxes * sizeof(float));
    search->page_ends = piece(arena, passing || search->count > 1 ? (grid->page_count + 1) * sizeof(uint32_t) : 0);
    search->unpacked = piece(arena, unpacking ? MAX_PAGE / BLOCK * grid->stages[0].words * TABLE_BYTES : 0);
    for (Query *query = search->queries; query < search->queries + search->count; query++) {
        query->rotated = piece(arena, grid->width * sizeof(float));
        query->tables = piece(arena, words * TABLE_BYTES);
        query->fine = piece(arena, grid->fine ? grid->width * sizeof(int16_t) : 0);
        query->bits = piece(arena, grid->metric == HAMMING ? grid->row_bytes : 0);
    }
}

Search *search_new(const Kernels *kernels, const Grid *grid, Plan plan, const float *vectors, size_t count) {
    Search *search = malloc(sizeof *search);
    if (!search) return NULL;
    memset(search, 0, offsetof(Search, blocks)); /* the rest is scratch */
    plan.scan |= !grid->page_count;
    plan.descend |= !grid->page_boxes;
    if (!grid->stage_count) plan.quantiles[0] = -1;
    search->kernels = kernels, search->grid = grid, search->plan = plan;
    if ((search->queries = calloc(count + 1, sizeof(Query)))) {
        search->count = count;
        Arena sizes = {0};
        lay_out(search, &sizes);
        search->arena = malloc(sizes.used + LINE);
    }
    if (!search->arena) {
        search_free(search);
        return NULL;
    }
    lay_out(search, &(Arena){(char *)search->arena + -(uintptr_t)search->arena % LINE, 0});
    for (size_t i = 0; i < count; i++) {
        search->queries[i].vector = vectors + i * grid->dimension;
        search->queries[i].high = search->queries[i].low = INFINITY;
    }
    return search;
}

void search_free(Search *search) {
    for (Query *query = search->queries; query && query < search->queries + search->count; query++) {
        free(query->best.items), free(query->ceilings.items);
        free(query->waiting.items), free(query->pages.items), free(query->nearest.items);
    }
    free(search->visits.items), free(search->sorted.items), free(search->stack.items);
    free(search->queries), free(search->arena), free(search);
}

static void plan_visit(Search *search, const Query *query, Rank page) {
    Visit visit = {(uint32_t)(query - search->queries), (uint32_t)page, value_of(page), 0};
    if (RESERVE(&search->visits, search->visits.count + 1)) search->visits.items[search->visits.count++] = visit;
    else search->out_of_memory = true;
}

/* Many visits are taken in the order of memory, so that each page is read once, and in step with the prefetcher. */
void search_run_visits(Search *search) {
    const Grid *grid = search->grid;
    size_t count = search->visits.count, pages = grid->page_count;
    Visit *visits = search->visits.items;
    for (size_t i = 0; i < count; i++) /* now, while they still come query by query */
        visits[i].to_centre = to_centre(search, &search->queries[visits[i].query], visits[i].page);
    if (search->page_ends && count > pages / 4 && RESERVE(&search->sorted, count)) {
        uint32_t *ends = memset(search->page_ends, 0, (pages + 1) * sizeof *ends);
        for (size_t i = 0; i < count; i++) ends[visits[i].page + 1]++;
        for (size_t page = 0; page < pages; page++) ends[page + 1] += ends[page];
        for (size_t i = 0; i < count; i++) search->sorted.items[ends[visits[i].page]++] = visits[i];
        visits = search->sorted.items;
    }
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && visits[end].page == visits[first].page) end++;
        if (!grid->basis && end < count) { /* pages in low dimension are too short for the CPU to foresee */
            const int64_t *rows = grid->page_rows + visits[end].page;
            prefetch(grid->vectors + (size_t)rows[0] * grid->row_bytes, (size_t)(rows[1] - rows[0]) * grid->row_bytes);
        }
        scan_page(search, visits + first, end - first);
    }
    drain(search);
    search->visits.count = 0;
}

static void scan_all_rows(Search *search) {
    const Grid *grid = search->grid;
    size_t step = SCAN_BYTES / grid->row_bytes + 1 < MAX_PAGE ? SCAN_BYTES / grid->row_bytes + 1 : MAX_PAGE;
    if (search->mask) step = MAX_PAGE;
    for (size_t first = 0; first < grid->count; first += step) {
        size_t count = grid->count - first < step ? grid->count - first : step;
        open_rows(search, first, count);
        for (Query *query = search->queries; query < search->queries + search->count; query++)
            if (!query->done) measure_open_rows(search, query, first, count);
    }
}

static void scan_nearest_pages(Search *search) {
    for (size_t from = 0, to = 1;; from = to, to *= 4) {
        for (Query *query = search->queries; query < search->queries + search->count; query++)
            for (size_t i = from; i < to && i < query->nearest.count; i++)
                plan_visit(search, query, query->nearest.items[i]);
        if (!search->visits.count) return;
        search_run_visits(search);
    }
}

/* A budget ends the reading, but never before k points are found. */
static void spend_budget(Search *search, Query *query) {
    for (size_t i = 0; i < query->nearest.count; i++) {
        Rank page = query->nearest.items[i];
        size_t read = search->grid->fine ? query->sketched : query->distances;
        if (read < search->plan.quota || isinf(query->high)) {
            plan_visit(search, query, page);
            search_run_visits(search);
        } else {
            push(search, &query->pages, page);
        }
    }
    settle(search, query);
    query->partial = !isnan(search_median(search, query));
    for (size_t i = 0; i < query->pages.count; i++) leave_out(search, query, value_of(query->pages.items[i]));
    query->pages.count = 0;
}

void search_start(Search *search) {
    for (Query *query = search->queries; query < search->queries + search->count; query++) {
        if (query->bits) pack_bits(query->vector, search->grid->dimension, query->bits);
        if (search->plan.scan) query->fuzz = INFINITY;
        else place_query(search, query);
        lower_high(search, query, query->high);
        if (search->plan.scan) continue;
        if (search->plan.descend) descend(search, query);
        else pass_over_boxes(search, query);
        if (search->plan.quota) spend_budget(search, query);
    }
    if (search->plan.scan) scan_all_rows(search);
    else if (!search->plan.quota) scan_nearest_pages(search);
}

/* Drops the candidates above t, and returns the next radius to ask about; NaN if there is none. See radii.py. */
double search_median(Search *search, Query *query) {
    float t = query->placed_t;
    Rank *pages = query->pages.items, limit = rank_of(t, UINT32_MAX), least_dropped = UINT64_MAX, most_sure = 0;
    Rank sure_limit = search->grid->basis && isfinite(t) ? rank_of(t - SURE_GAP * fabsf(t), UINT32_MAX) : 0;
    size_t count = 0, sure = 0;
    for (size_t i = 0; i < query->pages.count; i++) {
        Rank page = pages[i], dropped = page > limit ? page : UINT64_MAX, if_sure = page <= sure_limit ? page : 0;
        least_dropped = dropped < least_dropped ? dropped : least_dropped;
        most_sure = if_sure > most_sure ? if_sure : most_sure;
        pages[count] = page;
        count += page <= limit, sure += page <= sure_limit;
    }
    if (count < query->pages.count) leave_out(search, query, value_of(least_dropped));
    query->pages.count = count = query->done ? 0 : count;
    if (!count) return NAN;
    if (sure <= count / 2) select_rank(pages, count, count / 2);
    query->due = sure <= count / 2 ? pages[count / 2] : most_sure;
    return reported_below(search, query, value_of(query->due));
}

/* Lists the pages that each query's ball meets. A NaN radius asks nothing. Returns how many visits that makes. */
size_t search_plan_question(Search *search, const double *radii) {
    for (size_t q = 0; q < search->count; q++) {
        Query *query = &search->queries[q];
        if (isnan(radii[q])) continue;
        Rank limit = rank_of(placed_up(search, query, radii[q]), UINT32_MAX);
        if (limit < query->due) limit = query->due; /* so that no rounding can stall the search */
        size_t left = 0;
        for (size_t i = 0; i < query->pages.count; i++) {
            Rank page = query->pages.items[i];
            if (page > limit) query->pages.items[left++] = page;
            else plan_visit(search, query, page);
        }
        query->pages.count = left;
    }
    return search->visits.count;
}

void search_finish(Search *search) {
    for (Query *query = search->queries; query < search->queries + search->count; query++) {
        for (size_t i = 0; i < query->pages.count; i++) leave_out(search, query, value_of(query->pages.items[i]));
        settle(search, query);
        sort_best(&query->best, search->keys);
    }
}
