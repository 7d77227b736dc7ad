/* Vectors of LANES floats, in the notation that GCC and Clang share. The including file defines LANES and TARGET. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED_FOR _Pragma("GCC unroll 16") for

typedef float Lanes __attribute__((vector_size(4 * LANES)));
typedef int32_t Flags __attribute__((vector_size(4 * LANES)));
typedef double Wide __attribute__((vector_size(4 * LANES)));
enum { WIDE = LANES / 2 };

INLINE Lanes load(const float *from) {
    Lanes v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(float *to, Lanes v) { memcpy(to, &v, sizeof v); }

/* For loops that stream from memory. The CPU's own prefetcher stops at the end of each 4 KB. */
INLINE void fetch_ahead(const void *at) { __builtin_prefetch((const void *)((uintptr_t)at + 4096)); }

INLINE void fetch_lines(const void *at, size_t bytes) {
    for (size_t line = 0; line < bytes; line += LINE) __builtin_prefetch((const char *)at + line);
}

INLINE Wide widen(const float *from) {
    Wide v;
    UNROLLED_FOR (int i = 0; i < WIDE; i++) v[i] = from[i];
    return v;
}

INLINE Lanes load_code(const int8_t *from) {
    Flags v;
    UNROLLED_FOR (int i = 0; i < LANES; i++) v[i] = from[i];
    return __builtin_convertvector(v, Lanes);
}

INLINE Lanes larger(Lanes a, Lanes b) {
    Flags first = a > b;
    return (Lanes)(((Flags)a & first) | ((Flags)b & ~first));
}

INLINE Lanes magnitude(Lanes v) { return (Lanes)((Flags)v & INT32_MAX); }

/* Lane i takes lane i ^ gap. With a constant gap this is one shuffle. */
INLINE Lanes partner(Lanes v, int gap) {
    Lanes out;
    UNROLLED_FOR (int i = 0; i < LANES; i++) out[i] = v[i ^ gap];
    return out;
}

/* Compacting in a pass of its own keeps a scan's loads from waiting on stores whose addresses are not yet known. */
INLINE size_t keep_alive(Alive *blocks, size_t count) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        Alive alive = blocks[i];
        blocks[kept] = alive;
        kept += (alive & 0xffff) != 0;
    }
    return kept;
}

INLINE float total(Lanes v) {
    UNROLLED_FOR (int gap = LANES / 2; gap; gap /= 2) v += partner(v, gap);
    return v[0];
}

INLINE double wide_total(Wide v) {
    UNROLLED_FOR (int gap = WIDE / 2; gap; gap /= 2) {
        Wide other;
        UNROLLED_FOR (int i = 0; i < WIDE; i++) other[i] = v[i ^ gap];
        v += other;
    }
    return v[0];
}
