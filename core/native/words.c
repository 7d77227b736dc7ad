/* Numbering the words of a text, through a hash table with linear probing. */
#include <stdlib.h>
#include <string.h>

#include "postings.h"

typedef struct {
    uint32_t hash, number;
    uint32_t start, size; /* in the vocabulary. A free slot has no size */
} Slot;

typedef struct {
    Slot *slots;
    size_t capacity, used;
} Table;

/* Doubles the room once half is used. */
static bool make_room(Table *table) {
    if (2 * table->used < table->capacity) return true;
    size_t capacity = table->capacity ? 2 * table->capacity : 256;
    Slot *slots = calloc(capacity, sizeof *slots);
    if (!slots) return false;
    for (const Slot *old = table->slots; table->capacity--; old++) {
        size_t at = old->hash & (capacity - 1);
        while (old->size && slots[at].size) at = (at + 1) & (capacity - 1);
        if (old->size) slots[at] = *old;
    }
    free(table->slots);
    *table = (Table){slots, capacity, table->used};
    return true;
}

/* The word's slot, or the free one where it belongs. */
static Slot *slot_of(const Table *table, const uint8_t *vocabulary, const uint8_t *word, size_t size, uint32_t hash) {
    for (size_t at = hash;; at++) {
        Slot *slot = &table->slots[at & (table->capacity - 1)];
        if (!slot->size || (slot->hash == hash && slot->size == size && !memcmp(vocabulary + slot->start, word, size)))
            return slot;
    }
}

bool number_words(Numbering *job) {
    Table table = {0};
    const uint8_t *text = job->text;
    bool room = make_room(&table);
    for (size_t at = 0; room && at < job->size; at++) {
        size_t start = at;
        uint64_t hash = job->seed;
        for (; at < job->size && text[at] != ' '; at++) hash = (hash ^ hash >> 32 ^ text[at]) * 0x9E3779B97F4A7C15u;
        if (at == start) continue;
        size_t size = at - start;
        Slot *slot = slot_of(&table, job->vocabulary, text + start, size, (uint32_t)(hash >> 32));
        if (!slot->size) {
            *slot = (Slot){(uint32_t)(hash >> 32), (uint32_t)table.used++, (uint32_t)job->written, (uint32_t)size};
            memcpy(job->vocabulary + job->written, text + start, size);
            job->vocabulary[job->written + size] = ' ', job->written += size + 1;
        }
        job->numbers[job->count++] = slot->number;
        room = make_room(&table);
    }
    free(table.slots);
    return room;
}
