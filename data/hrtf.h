/* One listener's head-related impulse responses. Receiver 0 is the left ear. */
#ifndef AU_DATA_HRTF_H
#define AU_DATA_HRTF_H

#include "dsp/itd.h"
#include "sphere/direction.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The SOFA attributes that pass from an input to what is made of it. */
typedef enum {
    AU_LICENSE,
    AU_HISTORY,
    AU_TITLE,
    AU_DATABASE,
    AU_LISTENER,
    AU_ORGANIZATION,
    AU_CONTACT,
    AU_REFERENCES,
    AU_ATTRIBUTES
} au_attribute;

typedef struct {
    const char *path; /* for messages */
    au_directions directions;
    double *distances; /* [directions], metres */
    int receivers, samples;
    double rate;      /* Hz */
    float *responses; /* [directions, receivers, samples] */
    double *delays;   /* [directions, receivers], in samples, on top of the responses' own */
    const char *attributes[AU_ATTRIBUTES];
    au_list warnings; /* about the file, as texts */

    /* Set if these are transfer functions: then each "response" is samples / 2 pairs of real and imaginary part. */
    double *frequencies; /* Hz */
    bool general;        /* GeneralTF, not SimpleFreeFieldHRTF */
} au_hrtf;

/* Silent responses at `directions`, with everything else as in `model`. */
au_status au_hrtf_like(au_arena *arena, const au_hrtf *model, au_directions directions, au_hrtf *hrtf);

/* The measurements picks[0], picks[1]... of `source`. */
au_status au_hrtf_select(au_arena *arena, const au_hrtf *source, const int *picks, int count, au_hrtf *hrtf);

/* The first measurement of each direction, in the order of au_sphere_key. */
au_status au_hrtf_distinct(au_arena *arena, const au_hrtf *source, au_hrtf *hrtf);

/* Copies `measured`'s responses, as they are, to each direction of `dense` that it has. Both have the same form. */
void au_hrtf_keep_measured(const au_hrtf *measured, const au_hrtf *dense);

/* The same transfer functions at another rate, band-limited to the lower of the two. */
au_status au_hrtf_resample(au_arena *arena, const au_hrtf *source, double rate, au_hrtf *hrtf);

/* Seconds by which the left ear is later, with Data.Delay. The lag is in whole samples unless `fine`. */
double au_hrtf_itd(const au_itd_estimator *estimator, const au_hrtf *hrtf, int direction, bool fine);

/* Adds a line to the history. */
au_status au_hrtf_record(au_arena *arena, au_hrtf *hrtf, const char *step);

static inline float *au_response(const au_hrtf *hrtf, int direction, int ear) {
    return hrtf->responses + ((long)direction * hrtf->receivers + ear) * hrtf->samples;
}

#ifdef __cplusplus
}
#endif

#endif
