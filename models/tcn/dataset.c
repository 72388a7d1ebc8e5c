/* Examples from scenes or recordings, and the scores. */
#include "data/propagation.h"
#include "data/transfer.h"
#include "eval/listening.h"
#include "eval/pictures.h"
#include "models/tcn/tcn.h"

#include <string.h>

enum { WARM_UP_POSES = 3 }; /* read before each example, so that its first sound has had 8 m in which to arrive */

static au_status open_scenes(au_model *model, const au_sources *sources, const au_list *paths, const char *count_key,
                             au_tcn_set *set) {
    AU_SCOPE(scope);
    const au_config *c = &model->config;
    if (paths->count > 1)
        return au_fail("%s: the TCN learns one listener, and %d files are named", (const char *)paths->items[1],
                       paths->count);
    au_hrtf hrtf;
    uint64_t hash = 0;
    AU_TRY(au_sofa_read_with(&scope, paths->items[0], sources->reading, &hrtf));
    AU_TRY(au_to_responses(&scope, &hrtf, &hrtf));
    AU_TRY(au_file_hash(hrtf.path, &hash));
    model->data.fingerprint = au_hash(&hash, sizeof hash, model->data.fingerprint);
    double background = au_config_real(c, "data.background_db");
    set->generator = (au_scene_generator){.rate = au_config_int(c, "data.sample_rate"),
                                          .nearest = au_config_real(c, "data.nearest"),
                                          .farthest = au_config_real(c, "data.farthest"),
                                          .background = background > -120 ? pow(10, background / 20) : 0,
                                          .speech_shaped_share = au_config_real(c, "data.speech_shaped_share"),
                                          .voiced_share = au_config_real(c, "data.voiced_share"),
                                          .audio_share = au_config_real(c, "data.audio_share")};
    set->count = au_config_int(c, count_key);
    return au_scene_generator_open(model->arena, &hrtf, au_config_text(c, "data.audio"), &set->generator);
}

/* Examples overlap by half. `from` and `to` are fractions of each recording. */
static au_status cut_recordings(au_model *model, const au_list *recordings, double from, double to, au_tcn_set *set) {
    int poses = ((const au_tcn *)model->state)->poses;
    int step = AU_MAX(poses / 2, 1);
    long capacity = 1;
    const char *name = "";
    for (int i = 0; i < recordings->count; i++)
        capacity += ((const au_recording *)recordings->items[i])->pose_count / step;
    AU_ALLOC(model->arena, set->examples, capacity);
    for (int i = 0; i < recordings->count; i++) {
        const au_recording *r = recordings->items[i];
        name = r->mono;
        model->data.fingerprint = au_hash(&r->hash, sizeof r->hash, model->data.fingerprint);
        for (long pose = lround(from * (double)r->pose_count); pose + poses <= lround(to * (double)r->pose_count);
             pose += step)
            set->examples[set->count++] = (au_tcn_example){r, pose};
    }
    if (set->count) return AU_OK;
    return au_fail("%s: is too short to give %s an example of %d poses", name, from > 0 ? "validation" : "training",
                   poses);
}

static au_status find_recordings(au_model *model, const au_list *paths, au_list *recordings) {
    for (int i = 0; i < paths->count; i++)
        AU_TRY(au_find_recordings(model->arena, paths->items[i], ((const au_tcn *)model->state)->rate, recordings));
    return AU_OK;
}

static bool names_scenes(const au_list *paths) { return !au_is_folder(paths->items[0]); }

au_status au_tcn_load_data(au_model *model, const au_sources *sources) {
    au_tcn *t = model->state;
    au_list train = {0};
    au_list val = {0};
    double split = sources->val.count ? 1 : 1 - sources->val_fraction;
    if (names_scenes(&sources->data)) {
        AU_TRY(open_scenes(model, sources, &sources->data, "data.scenes", &t->train));
        t->val = (au_tcn_set){t->train.generator, .count = au_config_int(&model->config, "data.val_examples")};
    } else {
        AU_TRY(find_recordings(model, &sources->data, &train));
        AU_TRY(cut_recordings(model, &train, 0, split, &t->train));
        if (!sources->val.count) AU_TRY(cut_recordings(model, &train, split, 1, &t->val));
    }
    if (sources->val.count && names_scenes(&sources->val)) {
        AU_TRY(open_scenes(model, sources, &sources->val, "data.val_examples", &t->val));
    } else if (sources->val.count) {
        t->val = (au_tcn_set){0};
        AU_TRY(find_recordings(model, &sources->val, &val));
        AU_TRY(cut_recordings(model, &val, 0, 1, &t->val));
    }
    for (int i = 0; i < train.count * val.count; i++) {
        const au_recording *a = train.items[i % train.count];
        const au_recording *b = val.items[i / train.count];
        if (a->hash == b->hash)
            return au_fail("%s is in the validation set, and the same recording is in the training set as %s", b->mono,
                           a->mono);
    }
    model->data.train_count = AU_MAX(train.count, 1);
    model->data.val_count = AU_MAX(val.count, 1);
    model->examples = t->train.count;
    return AU_OK;
}

/* A batch on the host, as the network reads it. The target is as late as the network's output. */
typedef struct {
    int count;
    long samples;
    float *mono, *codes, *target;
} arrays;

static au_status fill_example(const au_tcn *t, const au_tcn_set *set, int index, au_rng rng, const arrays *a,
                              long slot) {
    AU_SCOPE(scope);
    au_clip clip;
    au_propagation propagation;
    AU_TRY(au_clip_open(&scope, t->rate, WARM_UP_POSES + t->poses, &clip));
    AU_TRY(au_propagation_open(&scope, t->rate, &propagation));
    AU_TRY(set->examples ? au_recording_read(set->examples[index].recording,
                                             set->examples[index].first_pose - WARM_UP_POSES, &clip)
                         : au_scene_draw(&set->generator, rng, &clip));
    for (long i = 0; i < clip.pose_count; i++) {
        if (t->propagates)
            au_propagate(&propagation, clip.mono + i * t->samples_per_pose, clip.relative_poses[i].distance,
                         clip.mono + i * t->samples_per_pose);
        if (i >= WARM_UP_POSES)
            au_tcn_encode_pose(t, &clip.relative_poses[i], a->codes + (slot * t->poses + i - WARM_UP_POSES) * t->code);
    }
    long late = t->latency;
    memcpy(a->mono + slot * a->samples, clip.mono + (long)WARM_UP_POSES * t->samples_per_pose,
           (size_t)a->samples * sizeof(float));
    memset(a->target + 2 * slot * a->samples, 0, 2 * (size_t)late * sizeof(float));
    memcpy(a->target + 2 * (slot * a->samples + late), clip.binaural + 2L * WARM_UP_POSES * t->samples_per_pose,
           2 * (size_t)(a->samples - late) * sizeof(float));
    return AU_OK;
}

static long example_size(const au_tcn *t) { return t->poses * (3L * t->samples_per_pose + t->code); }

static arrays arrays_in(const au_tcn *t, int count, float *values) {
    long samples = (long)t->poses * t->samples_per_pose;
    return (arrays){count, samples, .mono = values, .target = values + count * samples,
                    .codes = values + 3 * samples * count};
}

/* Scene i takes the stream of key + its index. */
static au_status fill_batch(const au_tcn *t, const au_tcn_set *set, const int *indexes, uint64_t key, const arrays *a) {
    char failure[1024] = "";
#pragma omp parallel for schedule(dynamic)
    for (int i = 0; i < a->count; i++)
        au_keep_failure(fill_example(t, set, indexes[i], au_rng_for(key, "scene", (uint64_t)indexes[i]), a, i), failure,
                        sizeof failure);
    return *failure ? au_fail("%s", failure) : AU_OK;
}

static void upload(au_tape *tape, const au_tcn *t, const arrays *a, int first, int count, au_tensor **inputs) {
    inputs[0] = au_input(tape, AU_SHAPE(count, (int)a->samples, 1), a->mono + first * a->samples);
    inputs[1] = au_input(tape, AU_SHAPE(count, t->poses, t->code), a->codes + (long)first * t->poses * t->code);
    inputs[2] = au_input(tape, AU_SHAPE(count, (int)a->samples, 2), a->target + 2 * first * a->samples);
}

static au_status write_batch(const au_model *model, const au_batch *batch, float *values) {
    const au_tcn *t = model->state;
    arrays a = arrays_in(t, batch->count, values);
    return fill_batch(t, &t->train, batch->examples, batch->rng.key, &a);
}

au_status au_tcn_train_step(au_model *model, au_batch *batch) {
    au_tcn *t = model->state;
    const float *values = NULL;
    au_tensor *inputs[3];
    AU_TRY(au_prefetch_values(&t->prefetch, model, batch, example_size(t), write_batch, &values));
    arrays a = arrays_in(t, batch->count, (float *)values);
    upload(model->tape, t, &a, 0, a.count, inputs);
    return au_model_step(model, batch, inputs);
}

/* An even choice of up to data.val_examples examples, the same every time. */
static au_status sample_set(au_arena *arena, const au_model *model, const au_tcn_set *set, arrays *a) {
    int count = AU_MIN(set->count, au_config_int(&model->config, "data.val_examples"));
    AU_NEW(arena, int, indexes, count);
    for (long i = 0; i < count; i++) indexes[i] = (int)(i * set->count / count);
    AU_NEW(arena, float, values, example_size(model->state) * count);
    *a = arrays_in(model->state, count, values);
    return fill_batch(model->state, set, indexes, 0, a);
}

static double energy_of(const float *x, long count) {
    double sum = 1e-20;
    for (long i = 0; i < count; i++) sum += (double)x[i] * x[i];
    return sum;
}

au_status au_tcn_prepare(au_model *model, bool fresh) {
    AU_SCOPE(scope);
    au_tcn *t = model->state;
    if (fresh && !au_model_inherited(model, t->gain)) {
        arrays a;
        AU_TRY(sample_set(&scope, model, &t->train, &a));
        au_write(model->engine, t->gain,
                 &(float){(float)sqrt(energy_of(a.target, 2 * a.count * a.samples) / 2 /
                                      energy_of(a.mono, a.count * a.samples))});
    }
    return au_model_optimise_all(model, fresh);
}

au_status au_tcn_validate(au_model *model, au_metrics *metrics) {
    AU_SCOPE(scope);
    const au_tcn *t = model->state;
    arrays a;
    au_binaural_scores scores;
    AU_TRY(sample_set(&scope, model, &t->val, &a));
    AU_NEW(&scope, float, estimate, 2 * a.count * a.samples);
    for (int first = 0, size = au_config_int(&model->config, "train.batch_size"); first < a.count; first += size) {
        au_tensor *inputs[3];
        upload(model->tape, t, &a, first, AU_MIN(size, a.count - first), inputs);
        AU_TRY(au_model_finish(model, au_tcn_forward(model, inputs), estimate + 2 * first * a.samples));
    }
    for (long i = 0; i < a.count; i++) {
        memset(a.target + 2 * i * a.samples, 0, 2 * (size_t)t->skipped * sizeof(float));
        memset(estimate + 2 * i * a.samples, 0, 2 * (size_t)t->skipped * sizeof(float));
    }
    AU_TRY(au_binaural_score(&scope, a.target, estimate, a.count * a.samples, t->rate, &scores));
    au_add_metric(metrics, model->score_name, NULL, -scores.snr_db);
    au_add_metric(metrics, "val_itd_us", NULL, scores.itd_us);
    au_add_metric(metrics, "val_ild_db", NULL, scores.ild_db);
    return AU_OK;
}

/* The error that the best single gain leaves: 10 log10(1 - (mono · target)² / (|mono|² |target|²)), over both ears. */
au_status au_tcn_baselines(au_model *model, au_metrics *metrics) {
    AU_SCOPE(scope);
    const au_tcn *t = model->state;
    arrays a;
    AU_TRY(sample_set(&scope, model, &t->val, &a));
    long count = a.count * a.samples;
    long late = t->latency;
    double product = 0;
    for (long n = late; n < count; n++) product += a.mono[n - late] * (double)(a.target[2 * n] + a.target[2 * n + 1]);
    double explained = product * product / (2 * energy_of(a.mono, count) * energy_of(a.target, 2 * count));
    au_add_metric(metrics, "mono", "The input in both ears, best gain", 10 * log10(1 - explained + 1e-20));
    return AU_OK;
}

au_status au_tcn_plot(au_model *model, au_string *page) {
    AU_SCOPE(scope);
    au_tcn longer = *(const au_tcn *)model->state;
    longer.poses = AU_MAX(longer.poses, 2 * AU_POSE_RATE);
    arrays a;
    au_tensor *inputs[3];
    au_binaural_scores scores;
    AU_NEW(&scope, float, values, example_size(&longer));
    a = arrays_in(&longer, 1, values);
    AU_TRY(fill_batch(&longer, &longer.val, &(int){0}, 0, &a));
    AU_NEW(&scope, float, estimate, 2 * a.samples);
    upload(model->tape, &longer, &a, 0, 1, inputs);
    AU_TRY(au_model_finish(model, au_tcn_forward(model, inputs), estimate));
    AU_TRY(au_binaural_score(&scope, a.target, estimate, a.samples, longer.rate, &scores));
    AU_TRY(au_add_clips(page, a.target, estimate, a.samples, longer.rate));
    au_page_text(page, "h2", "With the latest weights");
    au_page_text(page, "p", "The sound and the cues are those of the first validation example, played on.");
    return au_plot_cues(page, &scores);
}
