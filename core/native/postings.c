/* Finding posting lists, and counting their live rows. */
#include "postings.h"

#include <stdlib.h>
#include <string.h>

enum { SEARCH_COST = 16 }; /* finding one row in a list takes about as long as reading so many postings */

static inline uint64_t term_at(const Postings *postings, size_t list) {
    return postings->text ? ((const uint64_t *)postings->terms)[list] : ((const uint32_t *)postings->terms)[list];
}

void find_lists(const Postings *postings, Slab slab, const uint64_t *terms, size_t count, List *lists) {
    for (size_t i = 0; i < count; i++) lists[i] = (List){.number = slab.first_list};
    if (!slab.size) return;
    /* The binary searches go in step, so that they wait for memory together. */
    for (size_t size = slab.end_list - slab.first_list; size > 1; size -= size / 2)
        for (size_t i = 0; i < count; i++)
            lists[i].number += size / 2 & -(size_t)(term_at(postings, lists[i].number + size / 2) <= terms[i]);
    for (size_t i = 0; i < count; i++) {
        size_t number = lists[i].number;
        size_t start = (size_t)postings->starts[number], end = (size_t)postings->starts[number + 1];
        if (term_at(postings, number) == terms[i] && start < end && end <= postings->posting_count)
            lists[i] = (List){number, end - start, postings->rows + start, postings->values + start};
    }
}

size_t rows_by_bit(const uint8_t *mask, size_t first, size_t size, bool set, size_t most, uint16_t *rows) {
    size_t found = 0, end = first + size;
    for (size_t at = first & ~(size_t)63; at < end && found <= most; at += 64) {
        uint64_t bits = 0;
        if (end - at >= 64) memcpy(&bits, mask + at / 8, 8);
        else memcpy(&bits, mask + at / 8, (end - at + 7) / 8);
        for (bits = set ? bits : ~bits; bits; bits &= bits - 1) {
            size_t row = at + (size_t)__builtin_ctzll(bits) - first; /* it wraps for a row before `first` */
            if (row < size) rows[found++] = (uint16_t)row;
        }
    }
    return found;
}

static size_t count_in_mask(List list, Slab slab, const uint8_t *mask) {
    size_t count = 0;
    for (size_t i = 0; i < list.size; i++)
        count += list.rows[i] < slab.size && in_mask(mask, slab.first_row + list.rows[i]);
    return count;
}

static size_t count_among(List list, const uint16_t *rows, size_t size) {
    size_t count = 0;
    for (size_t i = 0; i < size; i++) {
        size_t at = rows_under(list.rows, list.size - 1, rows[i]);
        count += list.rows[at] == rows[i];
    }
    return count;
}

bool count_rows(const Postings *postings, const uint64_t *terms, size_t count, const uint8_t *mask, uint64_t *counts) {
    List *lists = malloc(count * sizeof *lists + (mask ? SLAB_ROWS : 1) * sizeof(uint16_t));
    if (!lists) return false;
    uint16_t *dead = (uint16_t *)(lists + count);
    for (size_t number = 0; number < postings->slab_count; number++) {
        Slab slab = slab_at(postings, number);
        find_lists(postings, slab, terms, count, lists);
        size_t longest = 0;
        for (size_t i = 0; i < count; i++) longest = lists[i].size > longest ? lists[i].size : longest;
        size_t dead_count = mask ? rows_by_bit(mask, slab.first_row, slab.size, false, longest / SEARCH_COST, dead) : 0;
        for (size_t i = 0; i < count; i++) {
            if (dead_count * SEARCH_COST > lists[i].size) counts[i] += count_in_mask(lists[i], slab, mask);
            else counts[i] += lists[i].size - count_among(lists[i], dead, dead_count);
        }
    }
    free(lists);
    return true;
}
