/* Both localisation models on a pair of HRTFs: their scores as JSON fields, and their pictures. */
#ifndef AU_EVAL_LOCALISATION_H
#define AU_EVAL_LOCALISATION_H

#include "base/json.h"
#include "base/text.h"
#include "data/hrtf.h"

typedef struct {
    bool tsui;         /* with the zero-phase stimuli and the frontal half-plane of Tsui et al. (2020) */
    bool skip_azimuth; /* the median plane alone, which takes no training */
    const char *cache; /* where the azimuth model of a reference is kept, as au_cache_open takes it */
} au_localisation_options;

/* Adds quadrant_error_percent, polar_error_deg and azimuth_error_deg for a listener whose own HRTF is `reference` and
 * who hears `estimate`; then the same with the prefix reference_, for hearing their own. `page` may be NULL. */
au_status au_localise(const au_hrtf *reference, const au_hrtf *estimate, au_localisation_options options, cJSON *scores,
                      au_string *page);

#endif
