/* The metrics of the Listener Acoustic Personalisation challenge (LAP 2024). */
#ifndef AU_EVAL_LAP_H
#define AU_EVAL_LAP_H

#include "data/hrtf.h"

typedef struct {
    double lsd_db, ild_db, itd_us;
    int directions;   /* that were scored */
    double psd_sones; /* not the challenge's: see psd.h */
} au_lap_scores;

/* Scores each of the reference's directions that is not in `excluded`. The estimate must have them all.
 * With `tsui`, psd_sones is in the form of Tsui et al. (2020). */
au_status au_lap_score(const au_hrtf *reference, const au_hrtf *estimate, au_directions excluded, bool tsui,
                       au_lap_scores *scores);

/* The mean over rows of the RMS difference between two sets of log-magnitudes in dB, each [rows, width]. */
double au_spectral_distance(const float *a, const float *b, long rows, int width);

/* The mean of their squared difference. */
double au_mean_squared_error(const float *a, const float *b, long rows, int width);

#endif
