/* Layouts: named sets of directions, or those of a SOFA file or a text file. */
#ifndef AU_DATA_LAYOUT_H
#define AU_DATA_LAYOUT_H

#include "data/hrtf.h"
#include "sphere/named_layouts.h"

#ifdef __cplusplus
extern "C" {
#endif

/* `measured` is the grid that lap100 chooses from. */
au_status au_layout(au_arena *arena, const char *layout, au_directions measured, au_directions *directions);

/* The distinct measured directions nearest to a layout's, and their places among `measured`. */
au_status au_layout_picks(au_arena *arena, const char *layout, au_directions measured, au_directions *picked,
                          int **picks);

/* Keeps the measurement nearest to each wanted direction, once, in the layout's order. */
au_status au_subsample(au_arena *arena, const au_hrtf *dense, au_directions wanted, au_hrtf *sparse);

/* Angles beyond this make a measurement a poor stand-in for the direction that was asked for. */
#define AU_FAR_DIRECTION (15 * AU_DEGREE)

#ifdef __cplusplus
}
#endif

#endif
