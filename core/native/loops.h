/* The portable loops, and the table that joins them with an instruction set's own.
 * The including file has defined lane_bits, UNPACK, sift, dots_of, edge_sums and code_dots. */
#include "loops_distance.h"
#include "loops_encode.h"
#include "loops_graph.h"
#include "loops_prune.h"
#include "loops_transform.h"

#define KERNELS(set)                                                                                                   \
    {                                                                                                                  \
        .name = set,                                                                                                   \
        .hadamard = hadamard,                                                                                          \
        .rotate = rotate,                                                                                              \
        .multiply = multiply,                                                                                          \
        .embed = embed,                                                                                                \
        .encode = encode,                                                                                              \
        .boxes = boxes,                                                                                                \
        .tables = tables,                                                                                              \
        .unpack = UNPACK,                                                                                              \
        .sift = sift,                                                                                                  \
        .to_centre = to_centre,                                                                                        \
        .fine_dots = fine_dots,                                                                                        \
        .fine_l1 = fine_l1,                                                                                            \
        .distances = distances,                                                                                        \
        .hamming = hamming,                                                                                            \
        .expand = expand,                                                                                              \
        .next_key = next_key,                                                                                          \
        .code_dots = code_dots,                                                                                        \
        .spread_out = spread_out,                                                                                      \
        .sign_edge = sign_edge,                                                                                        \
    }
