/* Chooses the scores and pictures that suit two files, by their kind. */
#include "eval/compare.h"

#include "base/files.h"
#include "base/log.h"
#include "baselines/methods.h"
#include "data/transfer.h"
#include "eval/complex_error.h"
#include "eval/lap.h"
#include "eval/localisation.h"

static au_status compare_audio(au_comparison files, cJSON *scores, au_string *page) {
    AU_SCOPE(scope);
    au_binaural_scores s;
    if (files.excluded) return au_misuse("--exclude leaves out directions, and %s is audio", files.reference);
    if (files.localisation || files.tsui || files.bayesian.repetitions)
        return au_misuse("--localisation, --bayesian and --tsui judge SOFA files, and %s is audio", files.reference);
    if (files.others.count) return au_misuse("--also adds SOFA files, and %s is audio", files.reference);
    au_binaural_pair pair;
    AU_TRY(au_read_binaural_pair(&scope, files.reference, files.estimate, &pair));
    AU_TRY(au_error_context(au_binaural_score(&scope, pair.signals[0], pair.signals[1], pair.frames, pair.rate, &s),
                            files.reference));
    cJSON_AddNumberToObject(scores, "snr_db", s.snr_db);
    cJSON_AddNumberToObject(scores, "itd_us", s.itd_us);
    cJSON_AddNumberToObject(scores, "ild_db", s.ild_db);
    cJSON_AddNumberToObject(scores, "waveform_error", s.waveform_error);
    cJSON_AddNumberToObject(scores, "magnitude_error", s.magnitude_error);
    cJSON_AddNumberToObject(scores, "phase_error", s.phase_error);
    return page ? au_describe_audio_comparison(page, &files, &pair, &s) : AU_OK;
}

static au_status compare_transfer(const au_hrtf *reference, const au_hrtf *estimate, au_directions excluded,
                                  cJSON *scores) {
    AU_SCOPE(scope);
    int count = au_frequency_count(reference);
    int directions = 0;
    AU_NEW(&scope, double, errors, count);
    AU_TRY(au_complex_error(reference, estimate, excluded, errors, &directions));
    cJSON_AddItemToObject(scores, "frequencies_hz", cJSON_CreateDoubleArray(reference->frequencies, count));
    cJSON_AddItemToObject(scores, "error_db", cJSON_CreateDoubleArray(errors, count));
    if (!au_can_be_responses(reference)) cJSON_AddNumberToObject(scores, "directions", directions);
    return AU_OK;
}

static au_status compare_responses(au_hrtf reference, au_hrtf estimate, au_directions excluded, bool tsui,
                                   cJSON *scores) {
    AU_SCOPE(scope);
    au_lap_scores s;
    AU_TRY(au_to_responses(&scope, &reference, &reference));
    AU_TRY(au_to_responses(&scope, &estimate, &estimate));
    AU_TRY(au_lap_score(&reference, &estimate, excluded, tsui, &s));
    cJSON_AddNumberToObject(scores, "lsd_db", s.lsd_db);
    cJSON_AddNumberToObject(scores, "ild_db", s.ild_db);
    cJSON_AddNumberToObject(scores, "itd_us", s.itd_us);
    cJSON_AddNumberToObject(scores, "psd_sones", s.psd_sones);
    cJSON_AddNumberToObject(scores, "directions", s.directions);
    return AU_OK;
}

static au_status score_set(const au_hrtf *reference, au_directions excluded, bool tsui, const au_scored_set *set) {
    bool transfer = reference->frequencies && set->hrtf.frequencies;
    if (transfer) AU_TRY(compare_transfer(reference, &set->hrtf, excluded, set->scores));
    if (transfer && !au_can_be_responses(reference)) return AU_OK;
    return compare_responses(*reference, set->hrtf, excluded, tsui, set->scores);
}

/* What anyone can make of the excluded measurements with no model. */
static au_status add_baselines(au_arena *arena, const au_comparison *files, au_compared_sets *c) {
    bool responses = au_can_be_responses(&c->reference);
    const char *const methods[] = {responses ? "barycentric" : "sh", "nearest"};
    const char *const labels[] = {responses ? "Barycentric interpolation" : "Spherical harmonics",
                                  "The nearest measurement"};
    AU_TRY(au_sofa_read_with(arena, files->excluded, (au_sofa_options){files->reading.sofa.radius}, &c->sparse));
    if (!c->sparse.frequencies && !c->reference.frequencies)
        AU_TRY(au_hrtf_resample(arena, &c->sparse, c->reference.rate, &c->sparse));
    for (int i = 0; i < AU_COUNT(methods); i++) {
        au_scored_set *set = &c->sets[c->count];
        *set = (au_scored_set){labels[i], au_json_object(arena)};
        AU_NEED(set->scores);
        AU_TRY(au_upsample_by(methods[i], (au_sh_options){AU_SH_CORRECTED, -1, -1}, arena, &c->sparse,
                              c->reference.directions, &set->hrtf));
        AU_TRY(score_set(&c->reference, c->excluded, files->tsui, set));
        c->count++;
    }
    return AU_OK;
}

/* The estimate, and then the others. */
static au_status score_estimates(au_arena *arena, const au_comparison *files, cJSON *scores, au_compared_sets *c) {
    for (int i = 0; i <= files->others.count; i++) {
        const char *path = i ? files->others.items[i - 1] : files->estimate;
        const char *unnamed = files->others.count ? au_base_name(path) : "The estimate";
        au_scored_set *set = &c->sets[c->count++];
        *set = (au_scored_set){i < files->labels.count ? files->labels.items[i] : unnamed,
                               i ? au_json_object(arena) : scores};
        AU_NEED(set->scores);
        if (files->given_estimate)
            set->hrtf = *files->given_estimate;
        else
            AU_TRY(au_sofa_read_with(arena, path, (au_sofa_options){files->reading.sofa.radius}, &set->hrtf));
        AU_TRY(score_set(&c->reference, c->excluded, files->tsui, set));
    }
    c->estimate_count = c->count;
    return AU_OK;
}

/* Whether the reference is a listener's raw measurements, which are cleaned first. */
static bool is_measured(const au_comparison *files) {
    return files->reading.directions || files->reading.window_ms > 0 || au_is_folder(files->reference);
}

static bool is_audio(const au_comparison *files) {
    if (files->given_reference || is_measured(files)) return false;
    return !au_has_suffix(files->reference, ".sofa") && !au_is_sofa(files->reference);
}

static au_status load_reference(au_arena *arena, const au_comparison *files, au_compared_sets *c) {
    c->excluded = files->given_excluded;
    if (files->given_reference)
        c->reference = *files->given_reference;
    else if (is_measured(files))
        AU_TRY(au_read_measurements(arena, files->reference, files->reading, &c->reference));
    else
        AU_TRY(au_sofa_read_with(arena, files->reference, files->reading.sofa, &c->reference));
    return files->excluded ? au_sofa_read_directions(arena, files->excluded, &c->excluded) : AU_OK;
}

au_status au_compare(au_comparison files, cJSON *scores, au_string *page) {
    AU_SCOPE(scope);
    if (is_audio(&files)) return compare_audio(files, scores, page);
    au_compared_sets c = {0};
    AU_ALLOC(&scope, c.sets, 1 + files.others.count + AU_BASELINE_SETS);
    AU_TRY(load_reference(&scope, &files, &c));
    AU_TRY(score_estimates(&scope, &files, scores, &c));
    if (page && files.excluded) {
        /* The scores need only that file's directions, so its responses may be of no use. The page then says so. */
        au_mute(true);
        if (add_baselines(&scope, &files, &c) != AU_OK) c.fault = au_format(&scope, "%s", au_last_error());
        au_mute(false);
    }
    if (page) AU_TRY(au_describe_comparison(page, &files, &c));
    if (!files.localisation && !files.bayesian.repetitions) return AU_OK;
    au_hrtf reference;
    au_hrtf estimate;
    AU_TRY(au_to_responses(&scope, &c.reference, &reference));
    AU_TRY(au_to_responses(&scope, &c.sets[0].hrtf, &estimate));
    if (files.bayesian.repetitions) AU_TRY(au_localise_bayesian(&reference, &estimate, files.bayesian, scores, page));
    if (!files.localisation) return AU_OK;
    return au_localise(&reference, &estimate, (au_localisation_options){.tsui = files.tsui, .cache = ""}, scores, page);
}
