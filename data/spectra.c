/* Splits responses into log-magnitudes and delays, and builds minimum-phase responses from those. A spherical head
 * of radius a has Woodworth's ITD:
 *
 *     ITD = a / c (θ + sin θ),     θ = the lateral angle
 *
 * Its radius is fitted to the measured ITDs by least squares, within 4 and 14 cm. */
#include "data/spectra.h"

#include "data/transfer.h"
#include "dsp/minimum_phase.h"
#include "sphere/barycentric.h"

static const double USUAL_HEAD_RADIUS = 0.0875; /* metres: the customary average */

static au_status allocate(au_arena *arena, au_directions directions, int bins, au_spectra *spectra) {
    *spectra = (au_spectra){directions, bins};
    AU_ALLOC(arena, spectra->magnitude_db, 2L * directions.count * bins);
    AU_ALLOC(arena, spectra->delays, 2 * directions.count);
    return AU_OK;
}

au_status au_spectra_of(au_arena *arena, const au_hrtf *hrtf, au_spectra *spectra) {
    AU_SCOPE(scope);
    au_minimum_phase_plan s;
    AU_TRY(au_minimum_phase_plan_open(&scope, hrtf->samples, &s));
    AU_TRY(allocate(arena, hrtf->directions, s.exact.bins, spectra));
    for (long i = 0; i < 2L * hrtf->directions.count; i++) {
        spectra->delays[i] =
            (float)(hrtf->delays[i] + au_minimum_phase_delay(&s, hrtf->responses + i * hrtf->samples,
                                                             spectra->magnitude_db + i * spectra->bins));
    }
    return AU_OK;
}

au_status au_hrtf_polarity(const au_hrtf *hrtf, float *polarity) {
    enum { MAX_COMPARED = 64 }; /* responses; an even sample stands for more */
    AU_SCOPE(scope);
    au_minimum_phase_plan plan;
    AU_TRY(au_minimum_phase_plan_open(&scope, hrtf->samples, &plan));
    AU_NEW(&scope, float, magnitude_db, plan.exact.bins);
    AU_NEW(&scope, float, rebuilt, hrtf->samples);
    long count = (long)hrtf->directions.count * hrtf->receivers;
    long compared = AU_MIN(count, MAX_COMPARED);
    double agreement = 0;
    for (long i = 0; i < compared; i++) {
        const float *response = hrtf->responses + i * count / compared * hrtf->samples;
        au_minimum_phase_response(&plan, magnitude_db, au_minimum_phase_delay(&plan, response, magnitude_db), rebuilt);
        for (int n = 0; n < hrtf->samples; n++) agreement += (double)rebuilt[n] * response[n];
    }
    *polarity = agreement < 0 ? -1 : 1;
    return AU_OK;
}

au_status au_spectra_interpolate(au_arena *arena, const au_spectra *known, au_directions wanted, au_spectra *spectra) {
    AU_SCOPE(scope);
    au_barycentric_weights *blends = NULL;
    AU_TRY(au_barycentric(&scope, known->directions, wanted, AU_NEAREST_THREE, &blends));
    AU_TRY(allocate(arena, wanted, known->bins, spectra));
    for (long d = 0; d < wanted.count; d++) {
        au_barycentric_interpolate(blends[d], known->magnitude_db, 2L * known->bins,
                                   spectra->magnitude_db + 2 * d * known->bins);
        au_barycentric_interpolate(blends[d], known->delays, 2, spectra->delays + 2 * d);
    }
    return AU_OK;
}

/* The right ear's path less the left's, in head radii. */
static double path_difference(au_direction d) { return asin(AU_CLAMP(d.y, -1, 1)) + d.y; }

void au_spectra_model_delays(const au_spectra *known, double rate, bool fit, au_spectra *spectra) {
    double mean = 0;
    double products = 0;
    double squares = 0;
    for (long d = 0; d < known->directions.count; d++) {
        double left = known->delays[2 * d];
        double right = known->delays[2 * d + 1];
        double path = path_difference(known->directions.at[d]);
        mean += (left + right) / (2.0 * known->directions.count);
        products += path * (right - left) / rate * AU_SPEED_OF_SOUND;
        squares += path * path;
    }
    double radius = fit && squares > 1 ? AU_CLAMP(products / squares, 0.04, 0.14) : USUAL_HEAD_RADIUS;
    for (long d = 0; d < spectra->directions.count; d++) {
        double half = radius / AU_SPEED_OF_SOUND * rate * path_difference(spectra->directions.at[d]) / 2;
        spectra->delays[2 * d] = (float)(mean - half);
        spectra->delays[2 * d + 1] = (float)(mean + half);
    }
}

au_status au_spectra_to_hrtf(au_arena *arena, const au_spectra *spectra, const au_hrtf *model, au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_minimum_phase_plan s;
    AU_TRY(au_minimum_phase_plan_open(&scope, model->samples, &s));
    AU_TRY(au_hrtf_like(arena, model, spectra->directions, hrtf));
    long count = 2L * spectra->directions.count;
    double earliest = INFINITY;
    double latest = -INFINITY;
    for (long i = 0; i < count; i++) {
        earliest = fmin(earliest, spectra->delays[i]);
        latest = fmax(latest, spectra->delays[i]);
    }
    /* A fractional delay rings before its peak, so every response gets a short lead. */
    double lead = fmin(8, model->samples / 16.0);
    double room = model->samples / 2.0;
    double common = au_min_delay(model);
    double removed = floor(fmin(earliest - lead, fmax(common, ceil(latest - room))));
    for (long i = 0; i < count; i++) {
        double delay = spectra->delays[i] - removed;
        double excess = fmax(0, ceil(delay - 1.5 * room));
        hrtf->delays[i] = fmax(removed, 0) + excess;
        au_minimum_phase_response(&s, spectra->magnitude_db + i * spectra->bins, delay - excess,
                                  hrtf->responses + i * hrtf->samples);
    }
    float polarity = 1;
    AU_TRY(au_hrtf_polarity(model, &polarity));
    for (long i = 0; i < count * hrtf->samples; i++) hrtf->responses[i] *= polarity;
    return AU_OK;
}
