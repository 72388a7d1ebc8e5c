/* HRTF magnitudes from what a renderer or a recording makes of a sound (Gebru et al. 2021, section 5.1). */
#ifndef AU_INFER_EXTRACT_H
#define AU_INFER_EXTRACT_H

#include "data/hrtf.h"
#include "data/renderer.h"

typedef struct {
    au_directions grid;
    const au_hrtf *reference; /* if set, gives the diffuse-field response, the rate and the length */
    bool raw;                 /* no diffuse-field equalisation */
    double reach;             /* radians from a direction within which a recording's frames count for it */
} au_extraction;

/* The results are minimum phase, with a spherical head's delays. */
au_status au_extract_from_renderer(au_arena *arena, au_renderer renderer, au_extraction how, au_hrtf *hrtf);

/* Directions that the source never came near are left out. */
au_status au_extract_from_recordings(au_arena *arena, const char *folder, au_extraction how, au_hrtf *hrtf);

#endif
