/* Picking edges that point different ways. Each instruction set's file compiles its own copy. */

/* A candidate's *turn* is the bits of its shadow, which compare as that does, with its number in the low byte. */
INLINE int32_t turn_of(float shadow, int32_t candidate) {
    int32_t bits;
    memcpy(&bits, &shadow, sizeof bits);
    return (bits & 0x7fffff00) | candidate;
}

/* Picks the candidate in the least shadow, again and again. kernels/twin_graph.py says what a shadow is. */
KERNEL void spread_out(const Candidates *all, size_t width, size_t degree, uint32_t *picked) {
    int32_t count = (int32_t)all->count, padded = (count + BLOCK - 1) / BLOCK * BLOCK;
    int32_t turns[MOST_CANDIDATES], dots[MOST_CANDIDATES] = {0};
    for (int32_t i = 0; i < padded; i++) turns[i] = i < count ? turn_of(1, i) : INT32_MAX;
    for (size_t edge = 0, next = 0; edge < degree; edge++) {
        picked[edge] = (uint32_t)next, turns[next] = INT32_MAX;
        float step = 2 * all->steps[next], square = all->squares[next];
        float length = all->distances[next] > 0 ? all->distances[next] : INFINITY; /* a copy shades nothing */
        size_t first = next;
        while (first && all->distances[first - 1] == length) first--;
        for (size_t i = first - first % AT_ONCE; i < all->count; i += AT_ONCE)
            code_dots(all->codes[next], all->codes + i, width, dots + i);
        int32_t least = INT32_MAX;
#pragma omp simd reduction(min : least)
        for (int32_t i = 0; i < padded; i++) {
            float distance = all->distances[i], between = square + all->squares[i] - step * all->steps[i] * dots[i];
            int32_t cast = turn_of(distance / (fabsf(between) + 1e-6f * distance), i) & -(length <= distance);
            turns[i] = cast > turns[i] ? cast : turns[i];
            least = turns[i] < least ? turns[i] : least;
        }
        next = least & 0xff;
    }
}
