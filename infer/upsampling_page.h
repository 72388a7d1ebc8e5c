/* What `auricle upsample` says about its result. */
#ifndef AU_INFER_UPSAMPLING_PAGE_H
#define AU_INFER_UPSAMPLING_PAGE_H

#include "data/finishing.h"
#include "infer/upsample.h"

/* The mean and the worst of how->expected_lsd, as a line for the terminal. NULL if memory runs out. */
const char *au_describe_expected_error(au_arena *arena, const au_upsampling *how, au_directions wanted);

/* `how` has made `dense` of `sparse`, and `finishing` has been applied to it. */
au_status au_write_upsampling_page(const char *path, const au_upsampling *how, au_finishing finishing,
                                   const au_hrtf *sparse, const au_hrtf *dense);

#endif
