/* Upsampling by a model, by a method that needs none, or by the default. The command and the library share it. */
#ifndef AU_INFER_UPSAMPLE_H
#define AU_INFER_UPSAMPLE_H

#include "baselines/methods.h"
#include "models/model.h"

#define AU_SHIPPED_MODEL "share/auricle/weights/anygrid.safetensors" /* for au_installed_path */

typedef struct {
    const char *method; /* one of AU_METHOD_NAMES; NULL for a model */
    au_sh_options sh;
    au_list prior; /* the files or folders that kriging learns from */

    const char
        *path; /* of the model; NULL for the shipped one, or barycentric interpolation where that does not serve */
    const char *device;
    au_model *model; /* once it is loaded */
    bool keep_all;   /* even measurements that contradict the others */

    /* Of the latest result: */
    au_directions used;  /* the measured directions that went into it */
    float *expected_lsd; /* [wanted], dB; NULL unless the model predicts its own error */
} au_upsampling;

/* The options of the method sh. `variant` may be NULL, and negative numbers ask for the defaults. */
au_status au_parse_sh_options(const char *variant, int order, double regularisation, au_sh_options *options);

/* Loads the model now, into `arena`. Otherwise that is done when it is needed. */
au_status au_upsampling_load(au_arena *arena, au_upsampling *how);

/* The measurements that contradict the others, as au_find_contradictions lists them. They are judged against the
 * shipped model's mean listener, whatever the method; there are none where that is not installed. */
au_status au_screen(au_arena *arena, const au_upsampling *how, const au_hrtf *hrtf, au_list *found);

/* Also adds a line to the result's history. */
au_status au_upsample(au_arena *arena, au_upsampling *how, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense);

/* The same way again for measurements that have been screened: by the method, by the model that au_upsample loaded, or
 * else by the fallback that it took. */
au_status au_upsample_unscreened(au_arena *arena, au_upsampling *how, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense);

#endif
