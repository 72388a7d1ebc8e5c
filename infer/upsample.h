/* Upsampling by a model, by a method that needs none, or by the default. */
#ifndef AU_INFER_UPSAMPLE_H
#define AU_INFER_UPSAMPLE_H

#include "baselines/methods.h"
#include "models/model.h"

#define AU_SHIPPED_MODEL "share/auricle/weights/anygrid.safetensors" /* for au_installed_path */

typedef struct {
    const char *method; /* one of AU_METHOD_NAMES; NULL for a model */
    au_sh_options sh;
    au_list prior; /* the files or folders that kriging learns from */

    const char *path; /* of the model; NULL for the shipped one, with barycentric interpolation as its fallback */
    const char *device;
    au_model *model; /* once it is loaded */
    bool keep_all;   /* even measurements that contradict the others */

    /* Of the latest result: */
    const char *method_used; /* `method`, or the fallback; NULL for the model */
    au_directions used;      /* the measured directions that went into it */
    float *expected_lsd;     /* [wanted], dB; NULL unless the model predicts its own error */
} au_upsampling;

/* The options of the method sh. `variant` may be NULL, and negative numbers ask for the defaults. */
au_status au_parse_sh_options(const char *variant, int order, double regularisation, au_sh_options *options);

/* Loads the model now, into `arena`. Otherwise that is done when it is needed. */
au_status au_upsampling_load(au_arena *arena, au_upsampling *how);

/* Also adds a line to the result's history. */
au_status au_upsample(au_arena *arena, au_upsampling *how, const au_hrtf *sparse, au_directions wanted, au_hrtf *dense);

/* Runs how->method_used, or else the loaded model, on measurements that have been screened already. */
au_status au_upsample_unscreened(au_arena *arena, au_upsampling *how, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense);

#endif
