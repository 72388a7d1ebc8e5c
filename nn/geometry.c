/* Builds the index tables of convolutions: which input row each tap of each output row reads. */
#include "nn/geometry.h"

#include <limits.h>

/* Positions in au_geometry.sizes. Each but the first starts a pair: height, width. */
enum { IS_CUBE = 0, SIZE = 1, BEFORE = 3, PADDED = 5, SIZE_OUT = 7, KERNEL = 9, STRIDE = 11, DILATION = 13 };
enum { TOP = 4 };

/* On a side panel i runs anticlockwise and j upwards. The top panel continues panel 0 upwards.
 * Padding goes along j first and then along i, so the corners follow from resolving i first and then j. */
static int cube_row(int edge, int panel, int i, int j) {
    int last = edge - 1;
    if (i < 0 || i > last) {
        if (panel != TOP) return cube_row(edge, (panel + (i < 0 ? 3 : 1)) % 4, i < 0 ? last : 0, j);
        if (j < 0) return cube_row(edge, 0, i < 0 ? 0 : last, last);
        if (j > last) return cube_row(edge, 2, i < 0 ? last : 0, last);
        return i < 0 ? cube_row(edge, 3, last - j, last) : cube_row(edge, 1, j, last);
    }
    if (j < 0) return panel == TOP ? cube_row(edge, 0, i, last) : cube_row(edge, panel, i, 0);
    if (j <= last) return (panel * edge + i) * edge + j;
    switch (panel) {
    case 0: return cube_row(edge, TOP, i, 0);
    case 1: return cube_row(edge, TOP, last, i);
    case 2: return cube_row(edge, TOP, last - i, last);
    case 3: return cube_row(edge, TOP, 0, last - i);
    default: return cube_row(edge, 2, last - i, last);
    }
}

static int padded_row(const int *s, int panel, int i, int j) {
    i -= s[BEFORE];
    j -= s[BEFORE + 1];
    if (s[IS_CUBE]) return cube_row(s[SIZE], panel, i, j);
    return i < 0 || j < 0 || i >= s[SIZE] || j >= s[SIZE + 1] ? -1 : i * s[SIZE + 1] + j;
}

static int halo_source(const au_geometry *g, int entry) {
    const int *s = g->sizes;
    return padded_row(s, entry / s[PADDED + 1] / s[PADDED], entry / s[PADDED + 1] % s[PADDED], entry % s[PADDED + 1]);
}

static int tap_source(const au_geometry *g, int entry) {
    const int *s = g->sizes;
    int taps = s[KERNEL] * s[KERNEL + 1];
    int tap = entry % taps;
    int row = entry / taps;
    int i = row / s[SIZE_OUT + 1] % s[SIZE_OUT] * s[STRIDE] + tap / s[KERNEL + 1] * s[DILATION];
    int j = row % s[SIZE_OUT + 1] * s[STRIDE + 1] + tap % s[KERNEL + 1] * s[DILATION + 1];
    return padded_row(s, row / s[SIZE_OUT + 1] / s[SIZE_OUT], i, j);
}

au_geometry au_cube_halo(int edge) {
    return (au_geometry){halo_source,
                         AU_PANELS * (edge + 2) * (edge + 2),
                         AU_PANELS * edge * edge,
                         {true, edge, edge, 1, 1, edge + 2, edge + 2}};
}

static au_status complete(au_engine *engine, au_geometry halo, const int kernel[2], au_conv_options options,
                          au_conv *c) {
    au_geometry table = halo;
    c->panels = halo.sizes[IS_CUBE] ? AU_PANELS : 1;
    for (int axis = 0; axis < 2; axis++) {
        c->before[axis] = halo.sizes[BEFORE + axis];
        c->padded[axis] = halo.sizes[PADDED + axis];
        c->kernel[axis] = table.sizes[KERNEL + axis] = kernel[axis];
        c->stride[axis] = table.sizes[STRIDE + axis] = AU_MAX(options.stride[axis], 1);
        c->dilation[axis] = table.sizes[DILATION + axis] = AU_MAX(options.dilation[axis], 1);
        int receptive_field = (kernel[axis] - 1) * c->dilation[axis] + 1;
        if (receptive_field > c->padded[axis])
            return au_fail("convolution: the filter spans %d samples, and the padded input only %d", receptive_field,
                           c->padded[axis]);
        c->size_out[axis] = table.sizes[SIZE_OUT + axis] = (c->padded[axis] - receptive_field) / c->stride[axis] + 1;
    }
    c->taps = kernel[0] * kernel[1];
    c->rows_in = halo.rows_in;
    c->rows_out = c->panels * c->size_out[0] * c->size_out[1];
    c->banks = c->panels == AU_PANELS ? 2 : 1;
    c->bank_rows = c->panels == AU_PANELS ? c->rows_out / AU_PANELS * 4 : c->rows_out;
    if ((long)c->rows_out * c->taps > INT_MAX / 4)
        return au_fail("convolution: %d positions of %d taps are too many for one item", c->rows_out, c->taps);
    table.source = tap_source;
    table.count = c->rows_out * c->taps;
    const au_index *halo_index = au_index_for(engine, halo);
    const au_index *table_index = au_index_for(engine, table);
    AU_NEED(halo_index && table_index);
    c->halo = *halo_index;
    c->table = *table_index;
    return AU_OK;
}

au_status au_image_geometry(au_engine *engine, const int size[2], const int kernel[2], au_conv_options options,
                            au_conv *conv) {
    int height = size[0] + options.before[0] + options.after[0];
    int width = size[1] + options.before[1] + options.after[1];
    if (AU_MIN(size[0], size[1]) < 1) return au_fail("convolution: the padding leaves nothing of the image");
    au_geometry halo = {halo_source,
                        height * width,
                        size[0] * size[1],
                        {false, size[0], size[1], options.before[0], options.before[1], height, width}};
    return complete(engine, halo, kernel, options, conv);
}

au_status au_cube_geometry(au_engine *engine, int edge, int stride, au_conv *conv) {
    return complete(engine, au_cube_halo(edge), (int[]){3, 3}, (au_conv_options){.stride = {stride, stride}}, conv);
}

au_conv au_dense_geometry(int rows, int in, int out) {
    return (au_conv){.batch = 1,
                     .rows_in = rows,
                     .rows_out = rows,
                     .taps = 1,
                     .in = in,
                     .out = out,
                     .groups = 1,
                     .banks = 1,
                     .bank_rows = rows};
}
