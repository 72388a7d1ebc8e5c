/* Learning-rate schedules and early stopping. Scores are errors: lower is better. */
#ifndef AU_NN_SCHEDULE_H
#define AU_NN_SCHEDULE_H

#include "base/compat.h"

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { AU_RATE_CONSTANT, AU_RATE_COSINE, AU_RATE_PLATEAU } au_schedule_kind;

typedef struct {
    au_schedule_kind kind;
    double warmup;      /* the fraction of the run over which the rate rises from 0 */
    double min_factor;  /* the rate never falls below this times its first value */
    int plateau_epochs; /* without a better score, before the rate is cut */
    double plateau_factor;
    int stop_epochs; /* without a better score, before the run stops; 0 for never */

    /* State; all zero at the start. */
    double best_score;
    int best_epoch, stale_epochs, cuts;
} au_schedule;

/* The factor on the learning rate at `progress`, from 0 to 1, through the run. */
double au_schedule_factor(const au_schedule *schedule, double progress);

/* Takes the score of an epoch, counted from 1. True if it is the best so far. */
bool au_schedule_observe(au_schedule *schedule, int epoch, double score);

bool au_schedule_should_stop(const au_schedule *schedule);

#ifdef __cplusplus
}
#endif

#endif
