/* The frequencies at which a model reads spectra, whatever a file's own rate and length. */
#ifndef AU_DATA_FEATURES_H
#define AU_DATA_FEATURES_H

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double rate; /* Hz */
    int bins;    /* for each ear: bins 1 to `bins` of an FFT of twice that size */
} au_features;

/* The spacing of the bins. */
static inline double au_bin_hz(au_features features) { return features.rate / (2.0 * features.bins); }

/* How many of the bins a file at `rate` holds. */
int au_bins_within(au_features features, double rate);

#ifdef __cplusplus
}
#endif

#endif
