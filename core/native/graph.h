/* A segment's graph as the C code sees it. kernels/twin_graph.py does the same in NumPy, and reads first.
 *
 * Nothing in a node is trusted: a row is checked before it is followed, and no float decides where memory is read.
 */
#ifndef NEARENOUGH_GRAPH_H
#define NEARENOUGH_GRAPH_H

#include "search.h"

typedef struct {
    const Grid *grid;
    size_t width, words, node_bytes, entry_count;
    const uint8_t *nodes, *entries; /* an entry is a node at the origin, whose edges lead to where walks may start */
    const int32_t *shuffles;        /* one round of the FJLT */
    const float *flips;
} Graph;

static inline const Node *node_at(const Graph *graph, const uint8_t *nodes, size_t row) {
    return (const Node *)(nodes + row * graph->node_bytes);
}

/* A batch of walks: to `queries`, or for a build to the graph's own points `targets`. */
typedef struct {
    const Kernels *kernels;
    const Graph *graph;
    size_t count;
    const float *queries;
    const uint32_t *targets;
    const uint8_t *mask;
    const int64_t *keys;
    size_t k, most_hops;
    float effort;

    int64_t *rows; /* the hits, [walk][k] */
    double *distances, *counters;
    uint32_t *paths; /* if wanted, [walk][most_hops]: the row of each hop, and the effort that it called for */
    float *needs;
} Walks;

/* walk.c. False if memory ran out. */
bool run_walks(const Walks *walks);

/* edges.c. Both work on `count` rows, and return false if memory ran out. */
/* Row i's candidates lie from starts[i] to starts[i + 1]. Writes [row][degree], padded with the row itself. */
bool prune(const Kernels *kernels, const Graph *graph, const uint32_t *rows, size_t count, const int64_t *starts,
           const uint32_t *candidates, size_t degree, uint32_t *chosen);
/* Writes the edges to `neighbours`, [row][DEGREE], into these rows of `nodes`: the graph's, or its entries. */
bool link_nodes(const Kernels *kernels, const Graph *graph, const uint32_t *rows, size_t count,
                const uint32_t *neighbours, uint8_t *nodes);

#endif
