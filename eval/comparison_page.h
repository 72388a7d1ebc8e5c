/* The page of `auricle eval --report`. */
#ifndef AU_EVAL_COMPARISON_PAGE_H
#define AU_EVAL_COMPARISON_PAGE_H

#include "base/json.h"
#include "base/text.h"
#include "eval/bayesian.h"
#include "eval/binaural.h"
#include "measure/measurements.h"

typedef struct {
    const char *reference, *estimate;
    const char *excluded; /* a SOFA file whose directions are left out; may be NULL */
    au_reading reading;   /* of the reference; the estimate takes only the radius */
    bool localisation;    /* add the auditory models' errors */
    bool tsui;            /* those and the perceptual difference in the forms of Tsui et al. (2020) */
    au_bayesian_options bayesian;
    au_list others; /* more estimates, for the page */
    au_list labels; /* what it calls the estimate and then the others; may be empty */

    /* Listeners that are in memory stand in for the three files. They get no page. */
    const au_hrtf *given_reference, *given_estimate;
    au_directions given_excluded;
} au_comparison;

typedef struct {
    const char *label;
    cJSON *scores;
    au_hrtf hrtf;
} au_scored_set;

enum { AU_BASELINE_SETS = 2 }; /* an interpolation, and then the nearest measurement */

typedef struct {
    au_hrtf reference, sparse;
    au_directions excluded;
    au_scored_set *sets; /* the estimates, and then the baselines, which are made of `sparse` */
    int estimate_count, count;
    const char *fault; /* why baselines are missing, or NULL */
} au_compared_sets;

au_status au_describe_comparison(au_string *page, const au_comparison *files, const au_compared_sets *sets);
au_status au_describe_audio_comparison(au_string *page, const au_comparison *files, const au_binaural_pair *pair,
                                       const au_binaural_scores *scores);

#endif
