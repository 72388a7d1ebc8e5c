/* Which input rows feed each output row: the only thing in which the convolutions differ. */
#ifndef AU_NN_GEOMETRY_H
#define AU_NN_GEOMETRY_H

#include "nn/ops.h"

#ifdef __cplusplus
extern "C" {
#endif

enum { AU_PANELS = 5 };

/* The padded cubed sphere: [5, edge + 2, edge + 2] entries that read [5, edge, edge] rows. */
au_geometry au_cube_halo(int edge);

/* A linear layer, in which each row reads itself. */
au_conv au_dense_geometry(int rows, int in, int out);

/* These fill in the rows, taps, banks and tables of `conv`, and leave its batch and channels alone. */
au_status au_image_geometry(au_engine *engine, const int size[2], const int kernel[2], au_conv_options options,
                            au_conv *conv);
au_status au_cube_geometry(au_engine *engine, int edge, int stride, au_conv *conv);

#ifdef __cplusplus
}
#endif

#endif
