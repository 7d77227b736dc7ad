/* The best hits of a `Ranking` so far: a heap with the worst on top, until `sort_hits`. */
#ifndef NEARENOUGH_HITS_H
#define NEARENOUGH_HITS_H

#include "postings.h"

static inline bool worse(const Ranking *ranking, double score, int64_t row, size_t place) {
    double other = ranking->scores[place];
    return score < other || (score == other && ranking->keys[row] > ranking->keys[ranking->rows[place]]);
}

static inline void put(Ranking *ranking, size_t place, double score, int64_t row) {
    ranking->scores[place] = score, ranking->rows[place] = row;
}

/* Puts a hit in place of the top of a heap of `size`. */
static inline void sink(Ranking *ranking, size_t size, double score, int64_t row) {
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < size; at = child) {
        child += child + 1 < size && worse(ranking, ranking->scores[child + 1], ranking->rows[child + 1], child);
        if (worse(ranking, score, row, child)) break;
        put(ranking, at, ranking->scores[child], ranking->rows[child]);
    }
    put(ranking, at, score, row);
}

static inline void offer(Ranking *ranking, double score, int64_t row) {
    if (!(score >= ranking->floor)) return;
    if (ranking->found < ranking->k) {
        size_t at = ranking->found++;
        for (; at && worse(ranking, score, row, (at - 1) / 2); at = (at - 1) / 2)
            put(ranking, at, ranking->scores[(at - 1) / 2], ranking->rows[(at - 1) / 2]);
        put(ranking, at, score, row);
    } else if (!worse(ranking, score, row, 0)) sink(ranking, ranking->k, score, row);
    if (ranking->found == ranking->k) ranking->floor = ranking->scores[0];
}

static inline void sort_hits(Ranking *ranking) {
    for (size_t size = ranking->found; size-- > 1;) {
        double score = ranking->scores[size];
        int64_t row = ranking->rows[size];
        put(ranking, size, ranking->scores[0], ranking->rows[0]);
        sink(ranking, size, score, row);
    }
}

#endif
