/* What a run's score is set beside: the model that it starts from, and its simple baselines. */
#include "base/log.h"
#include "infer/weights.h"
#include "models/internal/callback.h"
#include "train/run.h"

#include <string.h>

/* The baselines that learn nothing about how listeners differ. */
static const char *const SIMPLE[] = {"silence", "mono", "mean_listener", "barycentric", "barycentric_db", "sh_input"};

/* In a model of its own, since `prepare` may fit the run's to the new data before any update. */
static au_status score_donor(const au_run *run, const au_sources *sources, const char *device, double *score) {
    AU_SCOPE(scope);
    au_model *donor = NULL;
    au_metrics metrics = {0};
    AU_TRY(au_model_open(&scope, run->model->config, device, &donor));
    AU_TRY(au_params_create(&donor->params, "", &sources->seed));
    AU_TRY(au_model_warm_start(donor, au_config_text(&donor->config, "train.init_from")));
    for (int i = 0; i < donor->params.tensors.count; i++) {
        const au_tensor *tensor = donor->params.tensors.items[i];
        if (au_has_prefix(tensor, donor->type->inference_prefix) && !au_model_inherited(donor, tensor))
            return au_fail("it has no %s that fits", tensor->name);
    }
    AU_TRY(AU_CALL_MODEL(donor, load_data, sources));
    AU_TRY(AU_CALL_MODEL(donor, prepare, false));
    donor->tape->recording = donor->tape->training = false;
    AU_TRY(AU_CALL_MODEL(donor, validate, &metrics));
    *score = metrics.at[0].value;
    return metrics.count && isfinite(*score) ? AU_OK : au_fail("its score is not finite");
}

void au_run_score_start(au_run *run, const au_sources *sources, const char *device) {
    if (!*au_config_text(&run->model->config, "train.init_from") || run->model->type->fits_one_listener) return;
    double score = 0;
    au_mute(true); /* the run itself says all that again */
    au_status status = score_donor(run, sources, device, &score);
    au_mute(false);
    if (status == AU_OK)
        au_add_metric(&run->baselines, "init_from", "The model that it starts from", score);
    else
        au_note("the model of train.init_from is not among the baselines: %s", au_last_error());
}

void au_run_warn_if_beaten(const au_run *run) {
    const au_metrics *baselines = &run->baselines;
    int strongest = -1;
    for (int i = 0; i < baselines->count; i++) {
        bool counts = !strcmp(baselines->at[i].name, "init_from");
        for (int s = 0; s < AU_COUNT(SIMPLE); s++) counts |= !strcmp(baselines->at[i].name, SIMPLE[s]);
        if (counts && (strongest < 0 || baselines->at[i].value < baselines->at[strongest].value)) strongest = i;
    }
    /* A plug-in's baselines may have any names. Its weakest is then taken for the simplest. */
    int weakest = baselines->count - 1;
    for (int i = 0; i < baselines->count; i++)
        weakest = baselines->at[i].value > baselines->at[weakest].value ? i : weakest;
    int rival = strongest >= 0 ? strongest : weakest;
    if (rival >= 0 && run->schedule.best_score > baselines->at[rival].value)
        au_warn("the model ends at %.2f, which is worse than the %.2f of a simple baseline (%s)",
                run->schedule.best_score, baselines->at[rival].value, baselines->at[rival].label);
}
