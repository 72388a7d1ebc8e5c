/* Learning-rate schedules and early stopping. At `progress` from 0 to 1 through the run, the rate's factor is
 *
 *     cosine:   min_factor + (1 - min_factor) (1 + cos(π progress)) / 2
 *     plateau:  max(plateau_factor^cuts, min_factor)
 *
 * times progress / warmup during the warm-up. */
#include "nn/schedule.h"

#include <math.h>

double au_schedule_factor(const au_schedule *s, double progress) {
    double factor = 1;
    if (s->kind == AU_RATE_COSINE) factor = s->min_factor + (1 - s->min_factor) * (1 + cos(M_PI * progress)) / 2;
    if (s->kind == AU_RATE_PLATEAU) factor = fmax(pow(s->plateau_factor, s->cuts), s->min_factor);
    return progress < s->warmup ? factor * progress / s->warmup : factor;
}

bool au_schedule_observe(au_schedule *s, int epoch, double score) {
    if (!s->best_epoch || score < s->best_score) {
        s->best_score = score;
        s->best_epoch = epoch;
        s->stale_epochs = 0;
        return true;
    }
    s->stale_epochs++;
    if (s->kind == AU_RATE_PLATEAU && s->stale_epochs % s->plateau_epochs == 0) s->cuts++;
    return false;
}

bool au_schedule_should_stop(const au_schedule *s) { return s->stop_epochs > 0 && s->stale_epochs >= s->stop_epochs; }
