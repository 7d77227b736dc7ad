/* Choosing the edges of a node, and encoding them. Distances are squared, and between the points' 8-bit codes. */
#include <math.h>
#include <stdlib.h>

#include "graph.h"

enum { MOST_COPIES = DEGREE / 4 };

static void fetch_point(const Graph *graph, uint32_t row) {
    const Node *node = node_at(graph, graph->nodes, row);
    __builtin_prefetch(node), prefetch(code_of(node, graph->words), graph->width);
}

/* The products of `own` with the first AT_ONCE of `count` rows, the last repeated if need be. Fetches the next few. */
static void dots_with(const Kernels *kernels, const Graph *graph, const Node *own, const uint32_t *rows, size_t count,
                      double *dots) {
    const int8_t *codes[AT_ONCE];
    int32_t steps[AT_ONCE];
    for (size_t i = 0; i < AT_ONCE; i++) {
        const Node *other = node_at(graph, graph->nodes, rows[i < count ? i : count - 1]);
        codes[i] = code_of(other, graph->words), dots[i] = (double)own->step * other->step;
        if (i + AT_ONCE < count) fetch_point(graph, rows[i + AT_ONCE]);
    }
    kernels->code_dots(code_of(own, graph->words), codes, graph->width, steps);
    for (size_t i = 0; i < AT_ONCE; i++) dots[i] *= steps[i];
}

/* Ranks the distinct candidates by distance. Among equals the rows just after `row` come first, so that copies of one
 * point form a ring, and do not all lead to the same few. */
static size_t rank_candidates(const Kernels *kernels, const Graph *graph, uint32_t row, const uint32_t *candidates,
                              size_t count, Rank *ranks) {
    const Node *own = node_at(graph, graph->nodes, row);
    double dots[AT_ONCE];
    for (size_t i = 0; i < count; i++) {
        if (i % AT_ONCE == 0) dots_with(kernels, graph, own, candidates + i, count - i, dots);
        double distance = node_at(graph, graph->nodes, candidates[i])->square - 2 * dots[i % AT_ONCE] + own->square;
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

/* Writes the rows of `degree` of the ranked candidates. */
static void choose_edges(const Kernels *kernels, const Graph *graph, uint32_t row, const Rank *ranks, size_t count,
                         size_t degree, uint32_t *chosen) {
    Candidates all;
    all.count = count;
    for (size_t i = 0; i < count || i % BLOCK; i++) {
        Rank rank = ranks[i < count ? i : count - 1];
        const Node *node = node_at(graph, graph->nodes, row + (uint32_t)rank);
        all.codes[i] = code_of(node, graph->words), all.steps[i] = node->step;
        all.squares[i] = node->square, all.distances[i] = value_of(rank);
    }
    kernels->spread_out(&all, graph->width, degree, chosen);
    for (size_t edge = 0; edge < degree; edge++) chosen[edge] = row + (uint32_t)ranks[chosen[edge]];
}

bool prune(const Kernels *kernels, const Graph *graph, const uint32_t *rows, size_t count, const int64_t *starts,
           const uint32_t *candidates, size_t degree, uint32_t *chosen) {
    Ranks ranks = {0};
    bool room = true;
    for (size_t i = 0; i < count; i++, chosen += degree) {
        size_t offered = (size_t)(starts[i + 1] - starts[i]);
        if (!(room = RESERVE(&ranks, offered))) break;
        size_t kept = rank_candidates(kernels, graph, rows[i], candidates + starts[i], offered, ranks.items);
        for (size_t edge = 0; edge < degree; edge++)
            chosen[edge] = rows[i] + (edge < kept ? (uint32_t)ranks.items[edge] : 0);
        if (kept > degree) choose_edges(kernels, graph, rows[i], ranks.items, kept, degree, chosen);
    }
    free(ranks.items);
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

static void link_node(const Kernels *kernels, const Graph *graph, Node *node, const uint32_t *neighbours,
                      float *origin) {
    const int8_t *code = code_of(node, graph->words);
    float slopes[DEGREE], lifts[DEGREE], tilts[DEGREE], ratios[DEGREE], shifts[DEGREE];
    float per_square = node->square > 1e-30f ? 1 / node->square : 0;
    double dots[AT_ONCE];
    for (size_t i = 0, width = graph->width; i < width; i++) origin[i] = node->step * code[i];
    for (int edge = 0; edge < DEGREE; edge++) {
        if (edge % AT_ONCE == 0) dots_with(kernels, graph, node, neighbours + edge, (size_t)(DEGREE - edge), dots);
        const Node *other = node_at(graph, graph->nodes, node->rows[edge] = neighbours[edge]);
        float sums[3], ratio = ratios[edge] = (float)dots[edge % AT_ONCE] * per_square;
        kernels->sign_edge(code_of(other, graph->words), other->step, origin, ratio, graph->width, graph->words,
                           node->signs + edge / BLOCK * WORD_BYTES + edge % BLOCK, sums);
        slopes[edge] = 2 * sums[0] / fmaxf(sums[1], sqrtf(sums[0]) / 4 + 1e-30f);
        lifts[edge] = other->square - node->square, shifts[edge] = sums[2];
    }
    node->slope_unit = largest(slopes) / (255 * 255);
    for (int edge = 0; edge < DEGREE; edge++) {
        float root = node->slopes[edge] = (uint8_t)(int32_t)(sqrtf(slopes[edge] / node->slope_unit) + 0.5f);
        tilts[edge] = root * root * node->slope_unit * shifts[edge] * per_square + 2 * (1 - ratios[edge]);
    }
    node->lift_unit = narrow(lifts, node->lifts), node->tilt_unit = narrow(tilts, node->tilts);
}

bool link_nodes(const Kernels *kernels, const Graph *graph, const uint32_t *rows, size_t count,
                const uint32_t *neighbours, uint8_t *nodes) {
    float *origin = aligned_alloc(LINE, graph->width * sizeof(float));
    if (!origin) return false;
    for (size_t i = 0; i < count; i++)
        link_node(kernels, graph, (Node *)(nodes + rows[i] * graph->node_bytes), neighbours + i * DEGREE, origin);
    free(origin);
    return true;
}
