/* The Bayesian localisation model of Barumerli et al. (2023), by which Hogg et al. judge an HRTF. */
#ifndef AU_EVAL_BAYESIAN_H
#define AU_EVAL_BAYESIAN_H

#include "base/json.h"
#include "base/text.h"
#include "data/hrtf.h"

#include <stdint.h>

enum { AU_BAYESIAN_REPETITIONS = 50 };

typedef struct {
    int repetitions; /* simulated answers for each direction; 0 for no Bayesian scores */
    uint64_t seed;
} au_bayesian_options;

/* The listener's template comes from `reference`, and the sounds from its directions. Adds the fields
 * bayesian_polar_accuracy_deg, bayesian_polar_rms_deg and bayesian_quadrant_error_percent for the estimate, the same
 * after "reference_" for the reference, and a table to `page` unless that is NULL. */
au_status au_localise_bayesian(const au_hrtf *reference, const au_hrtf *estimate, au_bayesian_options options,
                               cJSON *scores, au_string *page);

#endif
