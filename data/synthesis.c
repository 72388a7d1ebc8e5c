/* Impulse responses from predicted log-magnitudes and times, in the input's conventions of delay and polarity. */
#include "data/synthesis.h"

#include "base/log.h"
#include "dsp/minimum_phase.h"
#include "sphere/search.h"

enum { ITD_ROUNDS = 3 };
static const double MAX_ITD_STEP_MS = 0.2;  /* of one round; a larger miss means that the estimator has jumped */
static const double MIN_STORED_SPREAD = 4;  /* samples: with more, Data.Delay is what carries the ITD */
static const double MAX_ONSET_SHARE = 0.75; /* of the response's length; any more delay goes to Data.Delay */

typedef struct {
    au_minimum_phase_plan plan;
    au_itd_estimator estimator;
    double min_stored_delay; /* of the input's Data.Delay, in samples */
    bool delay_is_stored;    /* Data.Delay carries what varies with direction */
    double onset;            /* and then this is where the responses begin, in samples */
    float polarity;
} conventions;

static au_status find_conventions(au_arena *arena, const au_hrtf *sparse, const au_spectra *measured, conventions *c) {
    long rows = 2L * sparse->directions.count;
    *c = (conventions){.min_stored_delay = INFINITY};
    AU_TRY(au_minimum_phase_plan_open(arena, sparse->samples, &c->plan));
    AU_TRY(au_itd_estimator_open(arena, sparse->samples, &c->estimator));
    double max_stored_delay = -INFINITY;
    for (long i = 0; i < rows; i++) {
        c->min_stored_delay = fmin(c->min_stored_delay, sparse->delays[i]);
        max_stored_delay = fmax(max_stored_delay, sparse->delays[i]);
        c->onset += (measured->delays[i] - sparse->delays[i]) / (double)rows;
    }
    c->delay_is_stored = max_stored_delay > c->min_stored_delay + MIN_STORED_SPREAD;
    c->onset = fmax(c->onset, 0);
    return au_hrtf_polarity(sparse, &c->polarity);
}

/* The part of a delay that goes to Data.Delay. */
static double stored_part(const conventions *c, double delay, int samples) {
    if (c->delay_is_stored) return delay - c->onset;
    return c->min_stored_delay + fmax(ceil(delay - c->min_stored_delay - MAX_ONSET_SHARE * samples), 0);
}

/* The lag between two minimum-phase responses is not quite their ITD, so it is adjusted until that is the wanted one.
 */
static void synthesise_pair(const conventions *c, const float *magnitude_db, const float *timing, int direction,
                            const au_hrtf *dense) {
    double samples_per_ms = dense->rate / 1e3;
    double itd = timing[AU_TIMING_ITD] * samples_per_ms;
    double max_step = MAX_ITD_STEP_MS * samples_per_ms;
    double lag = itd; /* samples by which the left ear is later */
    for (int round = 0; round < ITD_ROUNDS; round++) {
        if (round) {
            double miss = itd - au_hrtf_itd(&c->estimator, dense, direction, true) * dense->rate;
            lag += AU_CLAMP(miss, -max_step, max_step);
        }
        double earliest = c->delay_is_stored ? c->onset : c->min_stored_delay;
        double earlier = fmax(timing[AU_TIMING_ARRIVAL] * samples_per_ms - fabs(lag) / 2, earliest);
        for (int ear = 0; ear < 2; ear++) {
            double delay = earlier + fmax(ear ? -lag : lag, 0);
            double stored = stored_part(c, delay, dense->samples);
            dense->delays[2 * direction + ear] = stored;
            au_minimum_phase_response(&c->plan, magnitude_db + ear * c->plan.exact.bins, delay - stored,
                                      au_response(dense, direction, ear));
        }
    }
    for (int n = 0; n < 2 * dense->samples; n++) au_response(dense, direction, 0)[n] *= c->polarity;
}

au_status au_synthesise(const au_hrtf *sparse, const au_spectra *measured, const float *magnitude_db,
                        const float *timing, const au_hrtf *dense) {
    AU_SCOPE(scope);
    conventions c;
    AU_TRY(find_conventions(&scope, sparse, measured, &c));
    au_direction_tree tree;
    AU_TRY(au_tree_open(&scope, sparse->directions, &tree));
    for (long w = 0; w < dense->directions.count; w++) {
        if (au_tree_find(&tree, dense->directions.at[w]) < 0)
            synthesise_pair(&c, magnitude_db + 2 * w * measured->bins, timing + 2 * w, (int)w, dense);
        au_progress("making responses", w + 1, dense->directions.count);
    }
    return AU_OK;
}

au_status au_measure_timing(const au_hrtf *hrtf, float *timing) {
    AU_SCOPE(scope);
    au_spectra spectra;
    au_itd_estimator meter;
    AU_TRY(au_spectra_of(&scope, hrtf, &spectra));
    AU_TRY(au_itd_estimator_open(&scope, hrtf->samples, &meter));
    for (long d = 0; d < hrtf->directions.count; d++) {
        timing[2 * d + AU_TIMING_ITD] = (float)(1e3 * au_hrtf_itd(&meter, hrtf, (int)d, true));
        timing[2 * d + AU_TIMING_ARRIVAL] =
            (float)(500 * (spectra.delays[2 * d] + spectra.delays[2 * d + 1]) / hrtf->rate);
    }
    return AU_OK;
}
