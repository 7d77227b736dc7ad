/* The best-first walk over a graph.
 *
 * A hop keeps the keys of its 32 edges as they are, and the queue holds only the least unused key of each hop, since
 * most edges are never followed. Several walks take turns, so that one's wait for memory is the others' work.
 */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "graph.h"

enum { TURNS = 6, FIRST_SHIFT = 22 };
#define NO_ROW UINT32_MAX

typedef struct {
    uint32_t keys[DEGREE], rows[DEGREE]; /* copied, since the node soon leaves the cache */
    const Node *node;
    uint32_t row;
    float distance; /* infinite for an entry, and for a point that the mask hides */
} Hop;

typedef struct {
    Probe probe;
    size_t number;   /* in the batch */
    uint32_t row;    /* to visit next */
    float kth, unit; /* the k-th least distance so far, and the inverse of the scale on which the rest is judged */
    struct {
        Hop *items; /* the entries come first */
        size_t count, room;
    } hops;
    Ranks queue; /* a heap of (key, hop), the least first */
    Best best;   /* of (distance, hop) */
} Walk;

static size_t hops_made(const Walks *walks, const Walk *walk) { return walk->hops.count - walks->graph->entry_count; }

/* A fetch from a page whose address is not at hand stalls the CPU. Several of these in a row share one stall. */
static inline void touch(const void *start, size_t bytes) {
    __builtin_prefetch(start), __builtin_prefetch((const char *)start + bytes - 1);
}

/* ---- the rows that were visited ---- */

static inline uint32_t *slot_of(const Probe *probe, uint32_t row) {
    uint32_t slot = home_slot(row, probe->shift);
    while (probe->visited[slot] != row && probe->visited[slot] != NO_ROW)
        slot = (slot + 1) & UINT32_MAX >> probe->shift;
    return probe->visited + slot;
}

static bool clear_visited(Probe *probe, int shift) {
    size_t bytes = sizeof(uint32_t) << (32 - shift);
    if (shift != probe->shift) free(probe->visited), probe->visited = malloc(bytes), probe->shift = shift;
    return probe->visited && memset(probe->visited, 0xff, bytes);
}

/* The table stays sparse, so that nearly every row lies in its home slot, where `expand` looks. */
static bool make_room_for_hop(const Walks *walks, Walk *walk) {
    if (!RESERVE(&walk->hops, walk->hops.count + 1) || !RESERVE(&walk->queue, walk->hops.count + 2)) return false;
    if (walk->hops.count <= UINT32_MAX >> walk->probe.shift >> 3 || walk->probe.shift < 4) return true;
    if (!clear_visited(&walk->probe, walk->probe.shift - 2)) return false;
    for (size_t hop = walks->graph->entry_count; hop < walk->hops.count; hop++)
        *slot_of(&walk->probe, walk->hops.items[hop].row) = walk->hops.items[hop].row;
    return true;
}

/* ---- the queue ---- */

static inline void enqueue_hop(Walk *walk, Rank rank) {
    Rank *queue = walk->queue.items;
    size_t at = walk->queue.count++;
    for (; at && rank < queue[(at - 1) / 2]; at = (at - 1) / 2) queue[at] = queue[(at - 1) / 2];
    queue[at] = rank;
}

static inline void replace_first(Walk *walk, Rank rank) {
    Rank *queue = walk->queue.items;
    size_t at = 0, count = walk->queue.count;
    queue[count] = UINT64_MAX;
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += queue[child + 1] < queue[child];
        if (rank <= queue[child]) break;
        queue[at] = queue[child];
    }
    queue[at] = rank;
}

static inline Rank next_edge(const Walks *walks, const Walk *walk, size_t hop, uint32_t floor) {
    return (Rank)walks->kernels->next_key(walk->hops.items[hop].keys, floor) << 32 | hop;
}

/* Drops used edges from the head of the queue, until it leads to a new row. NO_ROW if none is left. */
static inline uint32_t first_unvisited(const Walks *walks, Walk *walk) {
    for (;;) {
        uint32_t key = (uint32_t)(walk->queue.items[0] >> 32), hop = (uint32_t)walk->queue.items[0];
        if (key == NO_KEY) return NO_ROW;
        uint32_t row = walk->hops.items[hop].rows[key % DEGREE];
        if (*slot_of(&walk->probe, row) != row && row < walks->graph->grid->count) return row;
        replace_first(walk, next_edge(walks, walk, hop, key + 1));
    }
}

/* ---- one walk ---- */

static float expand(const Walks *walks, Walk *walk, const Node *node, const Node *ahead) {
    Hop *hop = &walk->hops.items[walk->hops.count];
    hop->node = node, hop->row = walk->row, hop->distance = INFINITY;
    float distance = walks->kernels->expand(&walk->probe, node, ahead, hop->keys);
    memcpy(hop->rows, node->rows, sizeof hop->rows);
    enqueue_hop(walk, next_edge(walks, walk, walk->hops.count++, 0));
    return distance;
}

/* Writes the query as the graph holds its points, and returns its length. Under DOT only its direction counts. */
static float place(const Walks *walks, size_t number, float *placed) {
    const Graph *graph = walks->graph;
    const Grid *grid = graph->grid;
    if (walks->targets) {
        const Node *node = node_at(graph, graph->nodes, walks->targets[number]);
        const int8_t *code = code_of(node, graph->words);
        for (size_t i = 0; i < graph->width; i++) placed[i] = node->step * code[i];
        return sqrtf(node->square);
    }
    const float *query = walks->queries + number * grid->dimension;
    double length = 1;
    if (grid->metric == DOT) {
        double square;
        walks->kernels->distances(query, 1, grid->dimension, query, DOT, &square);
        double stretch = square < 0 ? 1 / sqrt(-square) : 0;
        for (size_t i = 0; i < grid->dimension; i++) placed[i] = (float)(query[i] * stretch);
    } else {
        length = walks->kernels->embed(query, grid->mean, grid->scale, grid->metric == COSINE, grid->dimension, placed);
    }
    size_t kept = length < TOO_FAR ? grid->dimension : 0;
    memset(placed + kept, 0, (graph->width - kept) * sizeof *placed);
    walks->kernels->rotate(placed, placed + graph->width, graph->width, graph->shuffles, graph->flips, 1);
    return kept ? (float)length : 0;
}

static bool start(const Walks *walks, Walk *walk, size_t number, float *placed) {
    const Graph *graph = walks->graph;
    Probe *probe = &walk->probe;
    float length = place(walks, number, placed);
    probe->curve = walks->targets || graph->grid->metric != DOT;
    probe->square = probe->curve * length * length;
    probe->fine_step = make_fine(placed, graph->width, length, probe->fine);
    probe->table_step = make_tables(walks->kernels, placed, graph->words, probe->tables);
    /* Each of a word's eight look-ups is rounded up, by half a step on average. */
    probe->table_base = table_base(placed, graph->words) - 4 * (float)graph->words * probe->table_step;
    walk->number = number, walk->kth = INFINITY;
    walk->hops.count = walk->queue.count = walk->best.count = 0;
    if (!clear_visited(probe, FIRST_SHIFT)) return false;
    for (size_t entry = 0; entry < graph->entry_count; entry++) {
        if (!make_room_for_hop(walks, walk)) return false;
        const Node *node = node_at(graph, graph->entries, entry);
        expand(walks, walk, node, node);
    }
    return true;
}

/* Picks the next row, unless the walk ends here. */
static bool choose(const Walks *walks, Walk *walk) {
    size_t hops = hops_made(walks, walk);
    if (hops == walks->most_hops || (walk->row = first_unvisited(walks, walk)) == NO_ROW) return false;
    float need = isinf(walk->kth) ? 0 : 1 + (value_of(walk->queue.items[0]) - walk->kth) * walk->unit;
    if (need > walks->effort) return false;
    if (walks->paths) walks->paths[walk->number * walks->most_hops + hops] = walk->row;
    if (walks->needs) walks->needs[walk->number * walks->most_hops + hops] = need;
    return true;
}

/* `ahead` is the node that another walk waits for. A lone walk fetches its own second choice instead. */
static bool visit(const Walks *walks, Walk *walk, const Node *ahead) {
    const Graph *graph = walks->graph;
    if (!make_room_for_hop(walks, walk)) return false;
    uint32_t row = *slot_of(&walk->probe, walk->row) = walk->row;
    const Node *node = node_at(graph, graph->nodes, row);
    if (ahead == node) {
        prefetch(node, graph->node_bytes);
        uint32_t second = first_unvisited(walks, walk);
        if (second != NO_ROW) ahead = node_at(graph, graph->nodes, second);
    }
    float distance = expand(walks, walk, node, ahead);
    if (walks->targets || (walks->mask && !(walks->mask[row / 8] >> row % 8 & 1))) return true;
    walk->hops.items[walk->hops.count - 1].distance = distance;
    if (!(distance < walk->kth)) return true;
    if (!offer(&walk->best, walks->k, (Hit){distance, (int64_t)walk->hops.count - 1}, NULL)) return false;
    if (walk->best.count == walks->k) {
        const Hop *last = &walk->hops.items[walk->best.items[0].row];
        /* Under DOT, the scale is how far that point falls short of the best that one of its length could be. */
        float scale = last->distance + (walk->probe.curve ? 0 : 2 * sqrtf(last->node->square));
        walk->kth = last->distance, walk->unit = 1 / (scale > 1e-30f ? scale : 1e-30f);
    }
    return true;
}

/* How far a point's code may be for the point to be among the k nearest: about two and a half standard deviations of
 * what rounding to 8 bits adds to a difference of two distances, and its bias. */
static float doubtful_up_to(const Walk *walk) {
    if (isinf(walk->kth)) return FLT_MAX;
    float step = walk->hops.items[walk->best.items[0].row].node->step;
    float spread = walk->probe.curve ? sqrtf(fabsf(walk->kth)) + step * (float)walk->probe.width / 12 : 1;
    return fminf(walk->kth + 2 * step * spread, FLT_MAX);
}

/* Measures the points that may be among the k nearest, and writes out those that are. */
static bool finish(const Walks *walks, Walk *walk) {
    const Grid *grid = walks->graph->grid;
    float limit = doubtful_up_to(walk);
    size_t count = 0, hops = hops_made(walks, walk);
    uint64_t *rows = walk->queue.items; /* the queue has served, and has room */
    for (size_t hop = 0; hop < walk->hops.count; hop++) {
        rows[count] = walk->hops.items[hop].row;
        count += walk->hops.items[hop].distance <= limit;
    }
    for (size_t i = 0; i < count; i++) touch(grid->vectors + rows[i] * grid->row_bytes, grid->row_bytes);
    walk->best.count = 0;
    for (size_t i = 0, fetched = 0; i < count; i++) {
        for (; fetched < count && fetched <= i + 1; fetched++)
            prefetch(grid->vectors + rows[fetched] * grid->row_bytes, grid->row_bytes);
        Hit hit = {.row = (int64_t)rows[i]};
        walks->kernels->distances((const float *)(grid->vectors + rows[i] * grid->row_bytes), 1, grid->dimension,
                                  walks->queries + walk->number * grid->dimension, grid->metric, &hit.distance);
        if (!offer(&walk->best, walks->k, hit, walks->keys)) return false;
    }
    sort_best(&walk->best, walks->keys);
    for (size_t i = 0, at = walk->number * walks->k; i < walk->best.count; i++, at++)
        walks->rows[at] = walk->best.items[i].row, walks->distances[at] = walk->best.items[i].distance;
    double line[COUNTERS] = {(double)walk->best.count,
                             -INFINITY,
                             false,
                             true,
                             (double)hops,
                             (double)(walk->hops.count * DEGREE),
                             (double)count};
    memcpy(walks->counters + walk->number * COUNTERS, line, sizeof line);
    return true;
}

/* ---- the batch ---- */

/* Leaves the walk with a row to visit, if need be by starting on the next query, or else with NO_ROW. */
static bool advance(const Walks *walks, Walk *walk, size_t *started, float *placed) {
    while (!walk->hops.count || !choose(walks, walk)) {
        if (walk->hops.count && walks->queries && !finish(walks, walk)) return false;
        if (*started == walks->count) return walk->row = NO_ROW, true;
        if (!start(walks, walk, (*started)++, placed)) return false;
    }
    return true;
}

static bool take_turns(const Walks *walks, Walk **active, size_t count, float *placed) {
    const Graph *graph = walks->graph;
    size_t started = 0;
    for (size_t turn = 0; turn < count;) {
        if (!advance(walks, active[turn], &started, placed)) return false;
        if (active[turn]->row == NO_ROW) active[turn] = active[--count];
        else turn++;
    }
    for (size_t turn = 0, ready = 0; count; ready--) {
        if (!ready) { /* the walk whose turn it is has its node by now, so this serves the turns of the others */
            for (size_t i = 0; i < count; i++) touch(node_at(graph, graph->nodes, active[i]->row), graph->node_bytes);
            ready = count > 1 ? count - 1 : 1;
        }
        Walk *walk = active[turn], *next = active[turn + 1 < count ? turn + 1 : 0];
        if (!visit(walks, walk, node_at(graph, graph->nodes, next->row))) return false;
        if (!advance(walks, walk, &started, placed)) return false;
        if (walk->row == NO_ROW) active[turn] = active[--count];
        if (++turn >= count) turn = 0;
    }
    return true;
}

bool run_walks(const Walks *walks) {
    const Graph *graph = walks->graph;
    size_t count = walks->count < TURNS ? walks->count : TURNS, table_bytes = graph->words * TABLE_BYTES;
    size_t placed_bytes = 2 * graph->width * sizeof(float), own_bytes = table_bytes + graph->width * sizeof(int16_t);
    uint8_t *memory = aligned_alloc(LINE, placed_bytes + count * own_bytes);
    if (!memory) return false;
    Walk all[TURNS] = {0}, *active[TURNS];
    for (size_t i = 0; i < count; i++) {
        uint8_t *own = memory + placed_bytes + i * own_bytes;
        all[i].probe = (Probe){graph->width, graph->words, .tables = own, .fine = (int16_t *)(own + table_bytes)};
        active[i] = all + i;
    }
    bool ran = take_turns(walks, active, count, (float *)memory);
    for (Walk *walk = all; walk < all + count; walk++)
        free(walk->probe.visited), free(walk->hops.items), free(walk->queue.items), free(walk->best.items);
    free(memory);
    return ran;
}
