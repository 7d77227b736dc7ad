/* Choosing the edges of a node, and encoding them. Distances are squared, and between the points' 8-bit codes. */
#include <math.h>
#include <stdlib.h>

#include "graph.h"

enum { MOST_CANDIDATES = 160, MOST_COPIES = DEGREE / 4, AT_ONCE = 4 };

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

/* The edges that are picked so far. Unused places hold what shades nothing. */
typedef struct {
    const int8_t *codes[DEGREE + AT_ONCE];
    float steps[DEGREE + AT_ONCE], squares[DEGREE + AT_ONCE], distances[DEGREE + AT_ONCE];
} Picks;

/* The bits of a shadow, which compare as it does, and in the low byte whose it is. */
static int32_t turn_of(float shadow, size_t candidate) {
    int32_t bits;
    memcpy(&bits, &shadow, sizeof bits);
    return (bits & 0x7fffff00) | (int32_t)candidate;
}

/* The candidate's turn, once AT_ONCE picks from `first` on have cast their shadows on it. */
static int32_t shaded(const Kernels *kernels, const Graph *graph, const Picks *picks, size_t first, const Node *node,
                      float distance, int32_t turn) {
    int32_t dots[AT_ONCE], later = turn;
    kernels->code_dots(code_of(node, graph->words), picks->codes + first, graph->width, dots);
    float square = node->square, step = 2 * node->step;
#pragma omp simd reduction(max : later)
    for (size_t i = 0; i < AT_ONCE; i++) {
        float between = square + picks->squares[first + i] - step * picks->steps[first + i] * (float)dots[i];
        int32_t own = turn_of(distance / (fabsf(between) + 1e-6f * distance), turn & 0xff);
        own &= -(picks->distances[first + i] <= distance);
        later = own > later ? own : later;
    }
    return later;
}

/* Picks the candidate in the least shadow, again and again. Shadows only deepen, so a candidate is held against the
 * later picks only when it would otherwise be next. */
static void choose_edges(const Kernels *kernels, const Graph *graph, uint32_t row, const Rank *ranks, size_t count,
                         size_t degree, uint32_t *chosen) {
    Picks picks;
    int32_t turns[MOST_CANDIDATES];
    uint8_t checked[MOST_CANDIDATES] = {0};
    const Node *own = node_at(graph, graph->nodes, row);
    for (size_t i = 0; i < DEGREE + AT_ONCE; i++) {
        picks.codes[i] = code_of(own, graph->words);
        picks.steps[i] = picks.squares[i] = 0, picks.distances[i] = INFINITY;
    }
    for (size_t i = 0; i < count; i++) turns[i] = turn_of(1, i);
    for (size_t edge = 0; edge < degree;) {
        int32_t turn = INT32_MAX;
        for (size_t i = 0; i < count; i++) turn = turns[i] < turn ? turns[i] : turn;
        size_t next = turn & 0xff;
        const Node *node = node_at(graph, graph->nodes, row + (uint32_t)ranks[next]);
        float distance = value_of(ranks[next]);
        while (checked[next] < edge && turns[next] == turn) {
            turns[next] = shaded(kernels, graph, &picks, checked[next], node, distance, turn);
            checked[next] = (uint8_t)(checked[next] + (size_t)AT_ONCE < edge ? checked[next] + (size_t)AT_ONCE : edge);
        }
        if (turns[next] != turn) continue;
        picks.codes[edge] = code_of(node, graph->words), picks.steps[edge] = node->step;
        picks.squares[edge] = node->square, picks.distances[edge] = distance > 0 ? distance : INFINITY;
        chosen[edge++] = row + (uint32_t)ranks[next], turns[next] = INT32_MAX;
    }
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
