/* Loops over the nodes of a graph. Each instruction set's file compiles its own copy. */

KERNEL float expand(const Probe *probe, const Node *restrict node, const Node *ahead, uint32_t *restrict keys) {
    const int16_t *query = probe->fine;
    int32_t steps;
    uint16_t sums[DEGREE];
    /* Each fetch waits for a free buffer, so they are spread over the work. */
    fetch_lines(ahead, sizeof *ahead);
    edge_sums(node->signs, probe->tables, probe->words, ahead->signs, sums);
    dots_of(code_of(node, probe->words), 1, probe->width, &query, 1, &steps, 1);
    fetch_lines(code_of(ahead, probe->words), probe->width);

    float dot = (float)steps * probe->fine_step * node->step;
    float distance = probe->square + probe->curve * node->square - 2 * dot;
    float lift = probe->curve * node->lift_unit, tilt = dot * node->tilt_unit;
    float step = probe->table_step * node->slope_unit, base = probe->table_base * node->slope_unit;
#pragma omp simd
    for (uint32_t edge = 0; edge < DEGREE; edge++) {
        float root = node->slopes[edge], along = step * sums[edge] + base;
        float estimate = distance + lift * node->lifts[edge] + tilt * node->tilts[edge] - root * root * along;
        uint32_t bits;
        memcpy(&bits, &estimate, sizeof bits);
        bits ^= (0 - (bits >> 31)) | 1u << 31;
        keys[edge] = (bits & -(uint32_t)DEGREE) | edge;
    }
    for (int edge = 0; edge < DEGREE; edge++)
        keys[edge] |= 0 - (uint32_t)(probe->visited[home_slot(node->rows[edge], probe->shift)] == node->rows[edge]);
    return distance;
}

KERNEL uint32_t next_key(const uint32_t *keys, uint32_t floor) {
    uint32_t least = NO_KEY - floor; /* keys under the floor wrap around, to above this */
    for (int edge = 0; edge < DEGREE; edge++) least = keys[edge] - floor < least ? keys[edge] - floor : least;
    return least + floor;
}

KERNEL void sign_edge(const int8_t *code, float step, const float *origin, float ratio, size_t width, size_t words,
                      uint8_t *signs, float *sums) {
    Lanes square = {0}, along = {0}, shift = {0};
    for (size_t word = 0; word < width / WORD; word++, code += WORD, origin += WORD) {
        uint32_t positive = 0;
        UNROLLED_FOR (int i = 0; i < WORD; i += LANES) {
            Lanes r = step * load_code(code + i) - ratio * load(origin + i);
            square += r * r;
            if (word >= words) continue;
            Flags up = r > 0;
            positive |= lane_bits(up) << i;
            along += magnitude(r), shift += (Lanes)((Flags)load(origin + i) ^ (~up & INT32_MIN));
        }
        if (word >= words) continue;
        UNROLLED_FOR (int j = 0; j < 4; j++) signs[word * 2 * WORD_BYTES + BLOCK * j] = (uint8_t)(positive >> 8 * j);
    }
    sums[0] = total(square), sums[1] = total(along), sums[2] = total(shift);
}
