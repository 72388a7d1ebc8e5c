/* Convolutions by Winograd's minimal filtering (Lavin and Gray 2016): what its files share.
 *
 * The output is cut into tiles, of 4 × 4 cells for a 3 × 3 filter; each reads a 6 × 6 tile of the input. Three
 * constant matrices, B, G and A, take a tile of the input, a filter and a tile of the output to the same 6 × 6
 * evaluation points:
 *
 *     X[point, tile, in]   = B x Bᵀ
 *     W[point, in, out]    = G w Gᵀ
 *     DY[point, tile, out] = A dy Aᵀ
 *
 * There the convolution is one matrix product for each point, and the transposed matrices take the result back:
 *
 *     forward:          y   = Aᵀ (X · W) A + bias       summed over the input channels
 *     input gradient:   dx += Bᵀ (DY · Wᵀ) B            summed over the output channels; neighbouring tiles overlap
 *     weight gradient:  dw  = Gᵀ (DYᵀ · X) G            summed over the tiles
 *
 * That takes 36 products for a tile where the direct method takes 144. Other filter sizes and strides have other
 * matrices; they are in winograd_rules.h. In the code, `to_points` applies B, G or A, and `from_points` its transpose.
 *
 * x is [items, rows, in], w is [banks, out, taps, in] and y is [items, rows, out]. A bank is one set of filters: a
 * cubed sphere has one for its sides and one for its top. A vector holds LANES channels of one cell, and the matrix
 * product gives PANEL = 2 LANES channels at a time. */
#ifndef AU_KERNELS_CPU_WINOGRAD_H
#define AU_KERNELS_CPU_WINOGRAD_H

#include "kernels/cpu/cpu.h"
#include "kernels/cpu/winograd_rules.h"

/* Transforms `width` channels of one filter. The steps are in floats, from tap to tap or from point to point. */
typedef void filter_function(const float *in, long in_step, int width, float *out, long out_step);

/* Transforms `width` channels of one tile, from channel `first` of its cells, to or from its points. Coming back, it
 * adds bias: [first + width] to y, and with `add` what the cells hold. It always adds to dx. */
typedef void read_function(float *const *cells, int first, int width, float *points, long step);
typedef void write_function(const float *points, long step, int first, int width, const float *bias, bool add,
                            float *const *cells);

/* The transforms for one size of filter and of tile, compiled with their matrices as constants. */
typedef struct {
    const rule *vertical, *horizontal;
    filter_function *filter_to_points, *filter_from_points;
    read_function *to_points[3]; /* by operand */
    write_function *from_points[3];
} algorithm;

/* NULL where the direct method is as fast. */
#define choose_algorithm FOR_SET(choose_algorithm)
const algorithm *choose_algorithm(const au_conv *c);

/* The tiles of one image, down a column and along a row. With a dilation, so many tiles interleave along a row. */
INLINE int tiles_down(const au_conv *c, const algorithm *a) {
    return AU_CEIL_DIV(c->size_out[0], a->vertical->size[OF_OUTPUT]);
}

INLINE int tiles_along(const au_conv *c, const algorithm *a) {
    return AU_CEIL_DIV(c->size_out[1], c->dilation[1] * a->horizontal->size[OF_OUTPUT]) * c->dilation[1];
}

/* One pass over the tiles of one bank, which are numbered through the batch. A filter as high as the image counts as
 * one row, with the image's rows side by side as more input channels. */
typedef struct {
    const conv_job *job;
    const algorithm *algorithm;
    int bank, per_item;
    int points, filter_points, taps;
    int channels[3];                      /* by operand */
    unsigned char filter_point[MAX_TILE]; /* the point of W that each point of a tile meets */
    int cells[3];                         /* by operand: in a tile */
    const int *rows[3];                   /* by operand, [per_item, cells]: a cell's row in an item, or -1 */
} tiling;

/* Returns `floats` of working memory, or NULL on failure. It also sets the tiling's `rows`. */
#define map_tiles FOR_SET(map_tiles)
float *map_tiles(au_device *device, tiling *t, long floats);

/* Transformed tiles: [channels / block, points, tiles, block]. A plane is one point's [tiles, block]. */
typedef struct {
    float *at;
    int block;
    long plane;
} planes;

/* The spare line spreads the planes over the cache sets. */
INLINE planes planes_for(int tiles, int block) { return (planes){NULL, block, (long)tiles * block + CACHE_LINE}; }

INLINE long size_of_planes(planes p, int points, int channels) {
    return (long)AU_CEIL_DIV(channels, p.block) * points * p.plane;
}

INLINE float *plane_at(planes p, int points, int point, int channel) {
    return p.at + ((long)(channel / p.block) * points + point) * p.plane + channel % p.block;
}

/* `count` tiles from `first`, and `width` of their channels from `channel`. The planes hold just these. */
typedef struct {
    int first, count, channel, width;
} tile_range;

/* X from x, or DY from dy. Cells outside the image are 0. */
#define read_tiles FOR_SET(read_tiles)
void read_tiles(const tiling *t, operand which, tile_range range, planes to);

/* The same for all channels, shared among the threads. */
#define read_tiles_in_parallel FOR_SET(read_tiles_in_parallel)
void read_tiles_in_parallel(const tiling *t, operand which, int first, int count, planes to);

/* y = Aᵀ sums A + bias in the forward pass, and dx += Bᵀ sums B in the backward pass. */
#define write_tiles FOR_SET(write_tiles)
void write_tiles(const tiling *t, tile_range range, planes sums);

/* Where a channel's first tap lies in one output channel's row of w. */
INLINE long offset_in_filter(const tiling *t, int channel) {
    int in = t->job->conv->in;
    return (long)(channel / in) * t->taps * in + channel % in;
}

/* How many items make even runs of about `tiles` tiles. */
INLINE int items_for(const tiling *t, int tiles) {
    int batch = t->job->conv->batch;
    return even_piece(batch, AU_CLAMP(tiles / t->per_item, 1, batch), 1);
}

/* Whether so many equal tasks keep every thread busy to the end. */
INLINE bool shares_evenly(int tasks) {
    return tasks % omp_get_max_threads() == 0 || tasks >= 4 * omp_get_max_threads();
}

/* The bank's part of those of `items` items from `first` that the batch has. values: x, y, or a gradient of one. */
INLINE prefetch_region region_of_items(const tiling *t, operand which, const float *values, int first, int items) {
    const au_conv *c = t->job->conv;
    long size = which == OF_INPUT ? (long)c->rows_in * c->in : (long)c->rows_out * c->out;
    bank_span span = span_of(c, t->bank);
    if (first >= c->batch) return (prefetch_region){0};
    return (prefetch_region){values + first * size + size * span.first_row / c->rows_out,
                             AU_MIN(items, c->batch - first), size * span.rows / c->rows_out, size};
}

/* The most tiles whose transforms of one operand are held together. */
INLINE int max_tiles(const tiling *t, operand which) {
    enum { TILES = 256, FLOATS = 4 << 20 };
    return AU_MIN(TILES, FLOATS / t->points / t->channels[which]);
}

#define winograd_gradient FOR_SET(winograd_gradient)
void winograd_gradient(au_device *device, tiling *t);

#endif
