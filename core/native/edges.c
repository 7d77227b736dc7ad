/* Choosing the edges of a node, and encoding them. Distances are squared, and between the points' 8-bit codes. */
#include <math.h>
#include <stdlib.h>

#include "graph.h"

enum { MOST_CANDIDATES = 160, MOST_COPIES = DEGREE / 4 };

/* One point, ready to be measured against others. */
typedef struct {
    const Kernels *kernels;
    const Graph *graph;
    int16_t *wide;
} Pivot;

static void set_pivot(Pivot pivot, const int8_t *restrict code) {
    int16_t *restrict wide = pivot.wide;
    for (size_t i = 0, width = pivot.graph->width; i < width; i++) wide[i] = code[i];
}

static void pivot_dots(Pivot pivot, const int8_t *codes, size_t count, int32_t *dots) {
    pivot.kernels->fine_dots(codes, count, pivot.graph->width, (const int16_t *[]){pivot.wide}, 1, dots);
}

static double dot_with(Pivot pivot, const Node *own, const Node *other) {
    int32_t steps;
    pivot_dots(pivot, code_of(other, pivot.graph->words), 1, &steps);
    return (double)own->step * other->step * steps;
}

static void fetch_point(const Graph *graph, uint32_t row) {
    const Node *node = node_at(graph, graph->nodes, row);
    __builtin_prefetch(node), prefetch(code_of(node, graph->words), graph->width);
}

/* Ranks the distinct candidates by distance. Among equals the rows just after `row` come first, so that copies of one
 * point form a ring, and do not all lead to the same few. */
static size_t rank_candidates(Pivot pivot, uint32_t row, const uint32_t *candidates, size_t count, Rank *ranks) {
    enum { AHEAD = 4 };
    const Graph *graph = pivot.graph;
    const Node *own = node_at(graph, graph->nodes, row);
    set_pivot(pivot, code_of(own, graph->words));
    for (size_t i = 0, fetched = 0; i < count; i++) {
        for (; fetched < count && fetched <= i + AHEAD; fetched++) fetch_point(graph, candidates[fetched]);
        const Node *other = node_at(graph, graph->nodes, candidates[i]);
        double distance = (double)own->square + other->square - 2 * dot_with(pivot, own, other);
        ranks[i] = rank_of(distance > 1e-6 * own->square ? (float)distance : 0, candidates[i] - row);
    }
    sort_ranks(ranks, count);
    size_t kept = 0;
    for (size_t i = 0, copies = 0; i < count && kept < MOST_CANDIDATES; i++) {
        bool repeated = !(uint32_t)ranks[i] || (kept && ranks[i] == ranks[kept - 1]);
        if (!repeated && (value_of(ranks[i]) > 0 || copies++ < MOST_COPIES)) ranks[kept++] = ranks[i];
    }
    return kept;
}

static void choose_edges(Pivot pivot, uint32_t row, const Rank *ranks, size_t count, int8_t *codes, uint32_t *chosen) {
    const Graph *graph = pivot.graph;
    float steps[MOST_CANDIDATES], squares[MOST_CANDIDATES], distances[MOST_CANDIDATES], shadows[MOST_CANDIDATES];
    int32_t dots[MOST_CANDIDATES];
    for (size_t i = 0; i < count; i++) {
        const Node *node = node_at(graph, graph->nodes, row + (uint32_t)ranks[i]);
        memcpy(codes + i * graph->width, code_of(node, graph->words), graph->width);
        steps[i] = node->step, squares[i] = node->square, distances[i] = value_of(ranks[i]), shadows[i] = 1;
    }
    for (size_t edge = 0; edge < DEGREE; edge++) {
        chosen[edge] = row;
        if (edge >= count) continue;
        int32_t least = INT32_MAX; /* positive floats compare as their bits do; the low byte says whose it is */
        for (int32_t i = 0; i < (int32_t)count; i++) {
            int32_t bits;
            memcpy(&bits, shadows + i, sizeof bits);
            bits = (bits & 0x7fffff00) | i, least = bits < least ? bits : least;
        }
        size_t best = least & 0xff;
        chosen[edge] += (uint32_t)ranks[best], shadows[best] = INFINITY;
        if (!(distances[best] > 0) || edge + 1 == DEGREE) continue;
        set_pivot(pivot, codes + best * graph->width);
        pivot_dots(pivot, codes + (best + 1) * graph->width, count - best - 1, dots + best + 1);
        float square = squares[best], step = 2 * steps[best];
        for (size_t i = best + 1; i < count; i++) {
            float between = square + squares[i] - step * steps[i] * (float)dots[i];
            float shadow = distances[i] / (fabsf(between) + 1e-6f * distances[i]);
            shadows[i] = shadow > shadows[i] ? shadow : shadows[i];
        }
    }
}

bool prune(const Kernels *kernels, const Graph *graph, const uint32_t *rows, size_t count, const int64_t *starts,
           const uint32_t *candidates, uint32_t *chosen) {
    Pivot pivot = {kernels, graph, aligned_alloc(LINE, graph->width * sizeof(int16_t))};
    int8_t *codes = aligned_alloc(LINE, MOST_CANDIDATES * graph->width);
    Ranks ranks = {0};
    bool room = pivot.wide && codes;
    for (size_t i = 0; room && i < count; i++) {
        size_t offered = (size_t)(starts[i + 1] - starts[i]);
        if (!(room = RESERVE(&ranks, offered))) break;
        size_t kept = rank_candidates(pivot, rows[i], candidates + starts[i], offered, ranks.items);
        choose_edges(pivot, rows[i], ranks.items, kept, codes, chosen + i * DEGREE);
    }
    free(pivot.wide), free(codes), free(ranks.items);
    return room;
}

static float largest(const float *values) {
    float most = 1e-30f;
    for (int edge = 0; edge < DEGREE; edge++) most = fabsf(values[edge]) > most ? fabsf(values[edge]) : most;
    return most;
}

/* Rounds a factor of each edge to 16 bits, and returns their unit. */
static float narrow(const float *values, int16_t *out) {
    float unit = largest(values) / INT16_MAX;
    for (int edge = 0; edge < DEGREE; edge++) out[edge] = (int16_t)((int32_t)(values[edge] / unit + 32768.5f) - 32768);
    return unit;
}

static void link_node(Pivot pivot, Node *node, const uint32_t *neighbours, float *origin) {
    const Graph *graph = pivot.graph;
    const int8_t *code = code_of(node, graph->words);
    float slopes[DEGREE], lifts[DEGREE], tilts[DEGREE], shares[DEGREE], shifts[DEGREE];
    float per_square = node->square > 1e-30f ? 1 / node->square : 0;
    set_pivot(pivot, code);
    for (size_t i = 0, width = graph->width; i < width; i++) origin[i] = node->step * code[i];
    for (int edge = 0; edge < DEGREE; edge++) {
        if (edge + 2 < DEGREE) fetch_point(graph, neighbours[edge + 2]);
        const Node *other = node_at(graph, graph->nodes, node->rows[edge] = neighbours[edge]);
        float sums[3], share = shares[edge] = (float)dot_with(pivot, node, other) * per_square;
        pivot.kernels->sign_edge(code_of(other, graph->words), other->step, origin, share, graph->width, graph->words,
                                 node->signs + edge / BLOCK * WORD_BYTES + edge % BLOCK, sums);
        slopes[edge] = 2 * sums[0] / fmaxf(sums[1], sqrtf(sums[0]) / 4 + 1e-30f);
        lifts[edge] = other->square - node->square, shifts[edge] = sums[2];
    }
    node->slope_unit = largest(slopes) / (255 * 255);
    for (int edge = 0; edge < DEGREE; edge++) {
        float root = node->slopes[edge] = (uint8_t)(int32_t)(sqrtf(slopes[edge] / node->slope_unit) + 0.5f);
        tilts[edge] = root * root * node->slope_unit * shifts[edge] * per_square + 2 * (1 - shares[edge]);
    }
    node->lift_unit = narrow(lifts, node->lifts), node->tilt_unit = narrow(tilts, node->tilts);
}

bool link_nodes(const Kernels *kernels, const Graph *graph, const uint32_t *rows, size_t count,
                const uint32_t *neighbours, uint8_t *nodes) {
    float *origin = aligned_alloc(LINE, graph->width * (sizeof(float) + sizeof(int16_t)));
    if (!origin) return false;
    Pivot pivot = {kernels, graph, (int16_t *)(origin + graph->width)};
    for (size_t i = 0; i < count; i++)
        link_node(pivot, (Node *)(nodes + rows[i] * graph->node_bytes), neighbours + i * DEGREE, origin);
    free(origin);
    return true;
}
