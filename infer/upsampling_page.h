/* What `auricle upsample` says about its result. */
#ifndef AU_INFER_UPSAMPLING_PAGE_H
#define AU_INFER_UPSAMPLING_PAGE_H

#include "infer/upsample.h"
#include "measure/finishing.h"

/* Says the mean and the worst of how->expected_lsd. */
void au_note_expected_error(const au_upsampling *how, au_directions wanted);

/* `how` has made `dense` of `sparse`, and `finishing` has been applied to it. */
au_status au_write_upsampling_page(const char *path, const au_upsampling *how, au_finishing finishing,
                                   const au_hrtf *sparse, const au_hrtf *dense);

#endif
