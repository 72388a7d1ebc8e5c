/* The listener hears a direction's features with noise, and points at the direction of their template that is most
 * probable. With every feature divided by its noise's deviation,
 *
 *     heard     = features + noise,                                       noise ~ N(0, 1)
 *     belief[t] = -|heard - template[t]|² / 2 - (elevation[t] / PRIOR_DEGREES)² / 2
 *     answer    = the direction t of the greatest belief, scattered by the hand (von Mises-Fisher)
 *
 * |heard|² is the same for every t, so the beliefs are one matrix product, heard · templateᵀ, plus a bias.
 * Only answers within 30 degrees of the median plane are scored, as by Middlebrooks (1999). The constants are the
 * defaults of the authors' package bayesian_listener 0.3. */
#include "eval/bayesian.h"

#include "base/files.h"
#include "base/random.h"
#include "data/cache.h"
#include "eval/bayesian_features.h"
#include "eval/match.h"
#include "eval/page.h"
#include "kernels/host.h"

static const double ITD_DEVIATION = 0.569; /* just noticeable differences */
static const double ILD_DEVIATION_DB = 1;
static const double LEVEL_DEVIATION_DB = 10.4;
static const double PRIOR_DEGREES = 69;              /* sounds are expected near the horizon */
static const double POINTING_KAPPA = 23.31;          /* the concentration of the hand's scatter: about 12 degrees */
static const double MAX_LATERAL_DEGREES = 30;        /* of an answer that is scored */
enum { TEMPLATE_DIRECTIONS = 2112 };                 /* evenly spread, about 4.4 degrees apart */
enum { MAX_DIRECTIONS = 5000, MIN_DIRECTIONS = 50 }; /* of the reference; the fit's time grows with their cube */
enum { ANSWERS_AT_ONCE = 24 };

typedef struct {
    au_directions directions;
    float centre[AU_CUES]; /* taken off all features, which keeps the products small */
    float *weights;        /* [AU_CUES, TEMPLATE_DIRECTIONS]: the template, centred and scaled */
    float *bias;           /* [TEMPLATE_DIRECTIONS] */
} listener;

/* Sums over the scored answers. Errors are of the polar angle, in degrees. */
typedef struct {
    double count, errors, quadrant_errors, local_squares;
} tally;

static double deviation_of(long cue) {
    return cue == AU_CUE_ITD ? ITD_DEVIATION : cue == AU_CUE_ILD ? ILD_DEVIATION_DB : LEVEL_DEVIATION_DB;
}

/* The fit takes most of the time, so it is cached by all that it reads. template: [TEMPLATE_DIRECTIONS, AU_CUES] */
static au_status find_template(au_arena *arena, au_directions known, const float *features, au_directions wanted,
                               float **template) {
    static const char SETTINGS[] = "Bayesian template 1";
    long count = (long)TEMPLATE_DIRECTIONS * AU_CUES;
    long found = 0;
    uint64_t hash = au_hash(known.at, (size_t)known.count * sizeof(au_direction), 0);
    hash = au_hash(features, (size_t)known.count * AU_CUES * sizeof(float), hash);
    au_cache cache = au_cache_open(arena, "");
    if (au_cache_get(arena, &cache, SETTINGS, hash, template, &found) && found == count) return AU_OK;
    AU_ALLOC(arena, *template, count);
    AU_TRY(au_bayesian_template(known, features, wanted, *template));
    au_cache_put(&cache, SETTINGS, hash, *template, count);
    return AU_OK;
}

static au_status open_listener(au_arena *arena, au_directions known, const float *features, listener *l) {
    float *template = NULL;
    *l = (listener){0};
    AU_TRY(au_even_directions(arena, TEMPLATE_DIRECTIONS, &l->directions));
    AU_TRY(find_template(arena, known, features, l->directions, &template));
    AU_ALLOC(arena, l->weights, (long)AU_CUES * TEMPLATE_DIRECTIONS);
    AU_ALLOC(arena, l->bias, TEMPLATE_DIRECTIONS);
    for (long i = 0; i < (long)TEMPLATE_DIRECTIONS * AU_CUES; i++)
        l->centre[i % AU_CUES] += template[i] / TEMPLATE_DIRECTIONS;
    for (long t = 0; t < TEMPLATE_DIRECTIONS; t++) {
        double bias = -pow(au_elevation(l->directions.at[t]) / PRIOR_DEGREES, 2) / 2;
        for (long cue = 0; cue < AU_CUES; cue++) {
            double value = (template[t * AU_CUES + cue] - l->centre[cue]) / deviation_of(cue);
            l->weights[cue * TEMPLATE_DIRECTIONS + t] = (float)value;
            bias -= value * value / 2;
        }
        l->bias[t] = (float)bias;
    }
    return AU_OK;
}

/* The cosine of the miss has the density exp(kappa · cosine), and the miss may go any way. */
static au_direction scatter(au_direction aim, au_rng *rng) {
    double cosine = fmax(1 + log(1 - au_rng_uniform(rng, 0, 1)) / POINTING_KAPPA, -1);
    double sine = sqrt(1 - cosine * cosine);
    double turn = au_rng_uniform(rng, 0, 2 * M_PI);
    au_direction across = au_cross(aim, fabs(aim.z) < 0.5 ? (au_direction){0, 0, 1} : (au_direction){1, 0, 0});
    au_direction u = au_direction_along(across.x, across.y, across.z);
    au_direction v = au_cross(aim, u);
    return (au_direction){cosine * aim.x + sine * (cos(turn) * u.x + sin(turn) * v.x),
                          cosine * aim.y + sine * (cos(turn) * u.y + sin(turn) * v.y),
                          cosine * aim.z + sine * (cos(turn) * u.z + sin(turn) * v.z)};
}

static void score_answer(au_direction target, au_direction answer, tally *sums) {
    if (fabs(answer.y) > sin(MAX_LATERAL_DEGREES * AU_DEGREE)) return;
    double error = remainder(atan2(answer.z, answer.x) - atan2(target.z, target.x), 2 * M_PI) / AU_DEGREE;
    sums->count++;
    sums->errors += error;
    if (fabs(error) >= 90)
        sums->quadrant_errors++;
    else
        sums->local_squares += error * error;
}

/* Plays one direction `count` <= ANSWERS_AT_ONCE times. features: [AU_CUES] */
static void play(const listener *l, au_direction target, const float *features, int count, au_rng *rng, tally *sums) {
    float heard[ANSWERS_AT_ONCE * AU_CUES];
    float beliefs[ANSWERS_AT_ONCE * TEMPLATE_DIRECTIONS];
    au_rng_normals(rng, heard, (long)count * AU_CUES, 1);
    for (long i = 0; i < (long)count * AU_CUES; i++)
        heard[i] += (float)((features[i % AU_CUES] - l->centre[i % AU_CUES]) / deviation_of(i % AU_CUES));
    au_host_product(count, AU_CUES, TEMPLATE_DIRECTIONS, heard, AU_CUES, l->weights, beliefs, false);
    for (long answer = 0; answer < count; answer++) {
        const float *belief = beliefs + answer * TEMPLATE_DIRECTIONS;
        float greatest = -INFINITY;
        int best = 0;
        for (int t = 0; t < TEMPLATE_DIRECTIONS; t++) {
            if (belief[t] + l->bias[t] <= greatest) continue;
            greatest = belief[t] + l->bias[t];
            best = t;
        }
        score_answer(target, scatter(l->directions.at[best], rng), sums);
    }
}

/* Each direction has its own random numbers, the same for every set, so that two sets differ by less than chance. */
static au_status simulate(const listener *l, const au_hrtf *heard, const float *features, au_bayesian_options options,
                          cJSON *row) {
    AU_SCOPE(scope);
    au_directions targets = heard->directions;
    AU_NEW(&scope, tally, each, targets.count);
#pragma omp parallel for
    for (long d = 0; d < targets.count; d++) {
        au_rng rng = au_rng_for(options.seed, "Bayesian listener", (uint64_t)d);
        for (int done = 0; done < options.repetitions; done += ANSWERS_AT_ONCE)
            play(l, targets.at[d], features + d * AU_CUES, AU_MIN(ANSWERS_AT_ONCE, options.repetitions - done), &rng,
                 &each[d]);
    }
    tally all = {0};
    for (const tally *own = each; own < each + targets.count; own++)
        all = (tally){all.count + own->count, all.errors + own->errors, all.quadrant_errors + own->quadrant_errors,
                      all.local_squares + own->local_squares};
    if (all.count == all.quadrant_errors)
        return au_fail("%s: no sound was heard near its place in the median plane, so there is no polar error",
                       heard->path);
    cJSON_AddNumberToObject(row, "polar_accuracy_deg", all.errors / all.count);
    cJSON_AddNumberToObject(row, "polar_rms_deg", sqrt(all.local_squares / (all.count - all.quadrant_errors)));
    cJSON_AddNumberToObject(row, "quadrant_error_percent", 100 * all.quadrant_errors / all.count);
    return AU_OK;
}

au_status au_localise_bayesian(const au_hrtf *reference, const au_hrtf *estimate, au_bayesian_options options,
                               cJSON *scores, au_string *page) {
    AU_SCOPE(scope);
    int count = reference->directions.count;
    if (count < MIN_DIRECTIONS || count > MAX_DIRECTIONS)
        return au_fail("%s: has %d directions, and the Bayesian model takes %d to %d", reference->path, count,
                       MIN_DIRECTIONS, MAX_DIRECTIONS);
    au_hrtf sets[] = {*reference, *estimate};
    au_score_row rows[] = {{"The listener's own HRTF", NULL}, {"The estimate", NULL, true}};
    int *matches = NULL;
    listener l;
    AU_TRY(au_match_directions(&scope, reference, estimate, (au_directions){0}, &matches, &(int){0}));
    AU_TRY(au_hrtf_select(&scope, estimate, matches, count, &sets[1]));
    for (int i = 0; i < AU_COUNT(sets); i++) {
        float *features = NULL;
        cJSON *row = au_json_object(&scope);
        AU_NEED(rows[i].scores = row);
        AU_TRY(au_bayesian_features(&scope, &sets[i], &features));
        if (!i) AU_TRY(open_listener(&scope, reference->directions, features, &l));
        AU_TRY(simulate(&l, &sets[i], features, options, row));
        for (const cJSON *cell = row->child; cell; cell = cell->next) {
            const char *field = au_format(&scope, "%sbayesian_%s", i ? "" : "reference_", cell->string);
            AU_NEED(field);
            cJSON_AddNumberToObject(scores, field, cell->valuedouble);
        }
    }
    if (!page) return AU_OK;
    au_page_text(page, "h2", "Localisation by the Bayesian model");
    au_page_scores(page,
                   AU_COLUMNS(au_find_measure("quadrant_error_percent"), au_find_measure("polar_rms_deg"),
                              au_find_measure("polar_accuracy_deg")),
                   rows, AU_COUNT(rows));
    return AU_OK;
}
