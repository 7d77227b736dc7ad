/* Placing a query in a segment's spaces, and converting distances to and from them. See pleb/frame.py. */
#include <math.h>

#include "search.h"

static double placed_above(const Search *search, const Query *query, double distance) {
    Metric metric = search->grid->metric;
    if (isinf(query->fuzz)) return INFINITY;
    if (metric == DOT) return (distance - query->origin) * query->unit + query->fuzz;
    double length = metric == COSINE ? sqrt(2 * distance) : metric == HAMMING ? sqrt(distance) : distance;
    return length * query->unit * (1 + search->grid->tolerance) + query->fuzz;
}

static double reported(Metric metric, double length) {
    return metric == COSINE ? length * length / 2 : metric == HAMMING ? length * length : length;
}

double reported_below(const Search *search, const Query *query, double placed) {
    if (search->grid->metric == DOT) return query->origin + (placed - query->fuzz) / query->unit;
    if (placed <= query->fuzz) return 0;
    return reported(search->grid->metric, (placed - query->fuzz) / (query->unit * (1 + search->grid->tolerance)));
}

double reported_above(const Search *search, const Query *query, double placed) {
    if (search->grid->metric == DOT) return query->origin + (placed + query->fuzz) / query->unit;
    return reported(search->grid->metric, (placed + query->fuzz) / (query->unit * (1 - search->grid->tolerance)));
}

float placed_up(const Search *search, const Query *query, double distance) {
    double placed = placed_above(search, query, distance);
    return placed > -1e30 ? (float)(placed + fabs(placed) * 2e-7) : -1e30f;
}

void lower_high(const Search *search, Query *query, double high) {
    double factor = 1 + search->plan.epsilon, t = high < 0 ? high * factor : high / factor;
    if (isfinite(t)) t += fabs(t) * 1e-15;
    query->high = high;
    query->t = t < high ? t : high;
    query->placed_high = placed_up(search, query, high);
    query->placed_t = placed_up(search, query, query->t);
}

void pack_bits(const float *vector, size_t dimension, uint64_t *bits) {
    uint8_t *bytes = memset(bits, 0, (dimension + 63) / 64 * 8);
    for (size_t i = 0; i < dimension; i++) bytes[i / 8] |= (uint8_t)((vector[i] != 0) << i % 8);
}

/* Writes the placed query. For DOT that is its direction alone: -<q, x> = -<q, mean> - |q| <q / |q|, x - mean>. */
static void embed(const Search *search, Query *query, float *out) {
    const Grid *grid = search->grid;
    double length = 0, noise = 1e-15;
    query->unit = grid->scale;
    if (grid->metric == DOT) {
        double mean_square = 0;
        for (size_t i = 0; i < grid->dimension; i++) {
            length += (double)query->vector[i] * query->vector[i], mean_square += grid->mean[i] * grid->mean[i];
            query->origin -= query->vector[i] * grid->mean[i];
        }
        length = sqrt(length);
        for (size_t i = 0; i < grid->dimension; i++) out[i] = length > 0 ? (float)(query->vector[i] / length) : 0;
        if (length > 0) query->unit /= length;
        query->length = 1;
        noise += 4e-16 * (double)(grid->dimension + 4) * sqrt(mean_square) * grid->scale;
        query->fuzz = length > 0 ? 4 * grid->tolerance * grid->reach + noise : INFINITY;
        return;
    }
    length =
        search->kernels->embed(query->vector, grid->mean, grid->scale, grid->metric == COSINE, grid->dimension, out);
    if (!(length < TOO_FAR)) {
        memset(out, 0, grid->dimension * sizeof *out);
        query->fuzz = INFINITY;
        return;
    }
    if (grid->metric == L1) {
        length = 0;
        for (size_t i = 0; i < grid->dimension; i++) length += fabsf(out[i]);
    }
    if (grid->metric == COSINE) noise += 4e-16 * (double)(grid->dimension + 4) * grid->scale;
    query->length = (float)length;
    query->fuzz = 2 * grid->tolerance * length + noise;
}

static void project_head(const Search *search, Query *query, const float *placed) {
    const Grid *grid = search->grid;
    if (!grid->basis) {
        memcpy(query->head, placed, grid->axes * sizeof *placed);
        return;
    }
    search->kernels->multiply(placed, grid->basis, grid->dimension, MAX_AXES, query->head);
    if (grid->metric == DOT) { /* the last axis is the length of what the others leave out */
        double outside = 1 + 4 * grid->tolerance;
        for (size_t a = 0; a + 1 < grid->axes; a++) outside -= (double)query->head[a] * query->head[a];
        query->head[grid->axes - 1] = (float)sqrt(fmax(outside, 0));
    }
}

float make_tables(const Kernels *kernels, const float *query, size_t words, uint8_t *tables) {
    float widest = 1e-30f;
    for (const float *q = query; q < query + words * WORD; q += 8) {
        float sum = 0;
        for (int i = 0; i < 4; i++) sum += fabsf(q[i]) + fabsf(q[i + 4]);
        widest = sum > widest ? sum : widest;
    }
    float step = 2 * widest / 253; /* each of a byte's two entries is rounded up by a step, to 255 in all */
    kernels->tables(query, words, step, tables);
    return step;
}

float table_base(const float *query, size_t words) {
    double all = 0;
#pragma omp simd reduction(+ : all)
    for (size_t i = 0; i < words * WORD; i++) all += fabsf(query[i]);
    return (float)-all;
}

float make_fine(const float *restrict q, size_t width, float length, int16_t *restrict fine) {
    int32_t peak_bits = 0; /* positive floats compare as their bits do, and integers vectorise */
    for (size_t i = 0; i < width; i++) {
        int32_t bits;
        memcpy(&bits, q + i, sizeof bits);
        peak_bits = (bits & INT32_MAX) > peak_bits ? bits & INT32_MAX : peak_bits;
    }
    float peak;
    memcpy(&peak, &peak_bits, sizeof peak);
    float step = fmaxf(fmaxf(peak / 32000, length * 127 * sqrtf((float)width) / 2e9f), 1e-30f), per_step = 1 / step;
    for (size_t i = 0; i < width; i++) fine[i] = (int16_t)((uint32_t)(int32_t)(q[i] * per_step + 32768.5f) - 32768u);
    return step;
}

void place_query(Search *search, Query *query) {
    const Grid *grid = search->grid;
    float *placed = grid->dense ? search->spare : query->rotated;
    memset(placed + grid->dimension, 0, (grid->width - grid->dimension) * sizeof *placed);
    embed(search, query, placed);
    project_head(search, query, placed);
    if (!grid->stage_count) return;
    if (grid->dense) search->kernels->multiply(placed, grid->dense, grid->dimension, grid->width, query->rotated);
    else search->kernels->rotate(placed, search->spare, grid->width, grid->shuffles, grid->flips, grid->rounds);
    if (search->plan.quantiles[0] >= 0) {
        size_t first = grid->stages[0].words, second = grid->stages[1].words;
        query->table_step = make_tables(search->kernels, query->rotated, first + second, query->tables);
        query->bases[0] = table_base(query->rotated, first);
        query->bases[1] = table_base(query->rotated, first + second);
    }
    query->fine_step = make_fine(query->rotated, grid->width, query->length, query->fine);
    query->fine_error = 0.51f * query->fine_step * sqrtf((float)grid->width);
}
