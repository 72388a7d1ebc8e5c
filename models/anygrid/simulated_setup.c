/* A measuring set-up that does not exist, drawn at random so that the network learns to serve laboratories that it has
 * never seen. In dB, for a direction d and a frequency f,
 *
 *     offset(d, f) = sum over the learned set-ups of weight · their offset(d, f / stretch)
 *                  + the colour of the loudspeaker at d's elevation
 *                  + sum over reflections of depth · cos(2π f (delay + delay_gradient · d)) */
#include "dsp/interpolate.h"
#include "models/anygrid/examples.h"

#include <string.h>

enum { LOUDSPEAKERS = 37, COLOUR_COSINES = 12, REFLECTIONS = 2 }; /* the loudspeakers stand 5 degrees apart */
static const double MAX_LOG_STRETCH = 0.15;
static const double MAX_COLOUR_DB = 0.8;
static const double MAX_DEPTH_DB = 0.8; /* of the ripple: a reflection 21 dB below the direct sound */
static const double MIN_DELAY_S = 0.3e-3;
static const double MAX_DELAY_S = 2e-3;
static const double DELAY_GRADIENT_S = 0.3e-3; /* its deviation, along each axis */

static void add_learned_setups(const au_prior *prior, const au_site *sites, long count, au_rng *rng, float *offsets) {
    long bins = prior->mean.features.bins;
    for (int s = 0; s < prior->setup_count; s++) {
        float weight = (float)(au_rng_normal(rng) / sqrt(2.0 * prior->setup_count));
        double stretch = exp(au_rng_uniform(rng, -MAX_LOG_STRETCH, MAX_LOG_STRETCH));
        for (long i = 0; i < count; i++) {
            float pair[2 * AU_PRIOR_MAX_BINS];
            memset(pair, 0, 2 * (size_t)bins * sizeof(float));
            au_add_offset(prior, &sites[i], s, weight, pair);
            for (long ear = 0; ear < 2; ear++) {
                float *offset = offsets + (2 * i + ear) * bins;
                for (long k = 0; k < bins; k++)
                    offset[k] += au_interpolate_linear(pair + ear * bins, (int)bins, (double)(k + 1) / stretch - 1);
            }
        }
    }
}

static au_status add_loudspeakers(long bins, const au_site *sites, long count, au_rng *rng, float *offsets) {
    AU_SCOPE(scope);
    AU_NEW(&scope, float, colours, LOUDSPEAKERS *bins);
    bool drawn[LOUDSPEAKERS] = {false};
    double deviation_db = au_rng_uniform(rng, 0, MAX_COLOUR_DB);
    for (long row = 0; row < 2 * count; row++) {
        long loudspeaker = lround((au_elevation(sites[row / 2].location.direction) + 90) / 180 * (LOUDSPEAKERS - 1));
        float *colour = colours + loudspeaker * bins;
        if (!drawn[loudspeaker]) au_add_colour((int)bins, COLOUR_COSINES, deviation_db, rng, colour);
        drawn[loudspeaker] = true;
        for (long k = 0; k < bins; k++) offsets[row * bins + k] += colour[k];
    }
    return AU_OK;
}

/* Each ear hears the reflection with a phase of its own. */
static void add_reflection(au_features features, const au_site *sites, long count, au_rng *rng, float *offsets) {
    long bins = features.bins;
    float depth_db = (float)au_rng_uniform(rng, 0, MAX_DEPTH_DB);
    double delay = au_rng_uniform(rng, MIN_DELAY_S, MAX_DELAY_S);
    float gradients[2][3];
    au_rng_normals(rng, gradients[0], 6, (float)DELAY_GRADIENT_S);
    for (long row = 0; row < 2 * count; row++) {
        au_direction d = sites[row / 2].location.direction;
        const float *gradient = gradients[row % 2];
        double own_delay = delay + gradient[0] * d.x + gradient[1] * d.y + gradient[2] * d.z;
        float complex turn_per_bin = cexpf(I * (float)(2 * M_PI * au_bin_hz(features) * own_delay));
        float complex phasor = depth_db;
        for (long k = 0; k < bins; k++) {
            phasor *= turn_per_bin;
            offsets[row * bins + k] += crealf(phasor);
        }
    }
}

au_status au_add_simulated_setup(const au_prior *prior, const au_site *sites, int count, au_rng *rng,
                                 float *magnitude_db) {
    add_learned_setups(prior, sites, count, rng, magnitude_db);
    for (int i = 0; i < REFLECTIONS; i++) add_reflection(prior->mean.features, sites, count, rng, magnitude_db);
    return add_loudspeakers(prior->mean.features.bins, sites, count, rng, magnitude_db);
}
