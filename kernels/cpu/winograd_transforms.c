/* Winograd's transforms of whole tiles, compiled for each size of filter and of tile. */
#ifndef AU_KERNELS_CPU_WINOGRAD_TRANSFORMS_H
#define AU_KERNELS_CPU_WINOGRAD_TRANSFORMS_H

#include "kernels/cpu/winograd_rules.h"

/* Transforms one filter, for LANES channels. The steps are in vectors, from tap to tap or from point to point. */
typedef void filter_function(const vec *in, int in_step, vec *out, int out_step);

/* Transforms `width` channels of one tile of x or y, where cells[i] points at cell i, to or from its points. Coming
 * back, it adds bias: [width], and with `add` what the cells hold. */
typedef void read_function(float *const *cells, int width, vec *points, int step);
typedef void write_function(const vec *points, int step, int width, const vec *bias, bool add, float *const *cells);

/* The transforms for one size of filter and of tile, compiled with their matrices as constants. */
typedef struct {
    const rule *vertical, *horizontal;
    filter_function *filter_to_points, *filter_from_points;
    read_function *to_points[3]; /* by operand */
    write_function *from_points[3];
} algorithm;

INLINE void read_tile(const rule *vertical, const rule *horizontal, operand which, float *const *cells, int width,
                      vec *points, int step) {
    for (int channel = 0; channel < width; channel += LANES, points++) {
        vec tile[MAX_TILE];
        UNROLLED for (int i = 0; i < vertical->size[which] * horizontal->size[which]; i++) tile[i] =
            load(cells[i] + channel);
        transform_tile(vertical, horizontal, which, false, tile, 1, points, step);
    }
}

INLINE void write_tile(const rule *vertical, const rule *horizontal, operand which, const vec *points, int step,
                       int width, const vec *bias, bool add, float *const *cells) {
    for (int channel = 0; channel < width; channel += LANES, points++, bias++) {
        vec tile[MAX_TILE];
        transform_tile(vertical, horizontal, which, true, points, step, tile, 1);
        UNROLLED for (int i = 0; i < vertical->size[which] * horizontal->size[which]; i++) {
            float *at = cells[i] + channel;
            if (which == OF_INPUT)
                store(at, load(at) + tile[i]);
            else
                store(at, (add ? load(at) + tile[i] : tile[i]) + *bias);
        }
    }
}

#define FILTER_TRANSFORM(name, vertical, horizontal, back)                                       \
    static void name##_filter_##back(const vec *in, int in_step, vec *out, int out_step) {       \
        transform_tile(&(vertical), &(horizontal), OF_FILTER, back, in, in_step, out, out_step); \
    }
#define TILE_TRANSFORMS(name, vertical, horizontal, which)                                              \
    static void name##_read_##which(float *const *cells, int width, vec *points, int step) {            \
        read_tile(&(vertical), &(horizontal), which, cells, width, points, step);                       \
    }                                                                                                   \
    static void name##_write_##which(const vec *points, int step, int width, const vec *bias, bool add, \
                                     float *const *cells) {                                             \
        write_tile(&(vertical), &(horizontal), which, points, step, width, bias, add, cells);           \
    }
#define ALGORITHM(name, vertical, horizontal)                                           \
    FILTER_TRANSFORM(name, vertical, horizontal, 0)                                     \
    FILTER_TRANSFORM(name, vertical, horizontal, 1)                                     \
    TILE_TRANSFORMS(name, vertical, horizontal, OF_INPUT)                               \
    TILE_TRANSFORMS(name, vertical, horizontal, OF_OUTPUT)                              \
    static const algorithm name = {&(vertical),                                         \
                                   &(horizontal),                                       \
                                   name##_filter_0,                                     \
                                   name##_filter_1,                                     \
                                   {name##_read_OF_INPUT, NULL, name##_read_OF_OUTPUT}, \
                                   {name##_write_OF_INPUT, NULL, name##_write_OF_OUTPUT}}

ALGORITHM(small_3x3, TWO_FROM_THREE, TWO_FROM_THREE);
ALGORITHM(large_3x3, FOUR_FROM_THREE, FOUR_FROM_THREE);
ALGORITHM(row_1x3, ONE_TAP, FOUR_FROM_THREE);
ALGORITHM(row_1x5, ONE_TAP, FOUR_FROM_FIVE);
ALGORITHM(rows_2x5, TWO_TAPS, FOUR_FROM_FIVE);

#endif
