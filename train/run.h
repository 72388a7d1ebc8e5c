/* A training run: the one loop, its checkpoints and its folder. */
#ifndef AU_TRAIN_RUN_H
#define AU_TRAIN_RUN_H

#include "models/model.h"
#include "nn/ema.h"
#include "nn/schedule.h"

#include <signal.h>

typedef struct {
    au_config config;
    const char *config_path;
    au_list data, val;
    const char *folder, *device;
    bool resume, overwrite;
    au_sofa_options reading;
    const au_process_group *process_group; /* NULL to train alone */
    const volatile sig_atomic_t *stop;     /* when it turns non-zero, the run saves and stops; may be NULL */
    void (*on_epoch)(const char *json, void *context); /* gets each line of metrics.jsonl; may be NULL */
    void *context;
} au_run_options;

typedef struct {
    const char *kind;          /* "given", "datasets" or "samples" */
    const char *description;   /* goes on from "training on" */
    const char *fetch_command; /* for real listeners; NULL unless these are the samples */
} au_data_origin;

typedef struct {
    au_model *model;
    const char *folder, *config_path;
    au_data_origin origin;
    au_schedule schedule;
    au_ema ema; /* if it keeps averages, they are what is validated, pictured, and saved as the best */
    au_sofa_options reading;
    const au_process_group *process_group; /* NULL when alone */

    /* Random numbers are functions of the seed and these counters, so they are the whole random state. */
    int epochs_done, position; /* examples of the next epoch that are done */
    long updates;

    double seconds;      /* spent training, over all sittings */
    double data_seconds; /* spent reading and preparing the data, in this one */
    au_string history;   /* metrics.jsonl */
    au_metrics baselines;
    float **best; /* on the host, by tensor: the best epoch's weights, which wait for the next save */
    bool best_unsaved;
    bool was_stopped; /* by a signal, which all ranks have then heeded */
    int *order;       /* [examples], shuffled for an epoch */
    int order_epoch;  /* that epoch, from 1 */

    /* To find the parameters that never learn: [tensors], each one's version when this sitting began. */
    unsigned *first_versions;

    /* To replay the updates since the last checkpoint, if a value is not finite: */
    struct {
        bool from_start;           /* there is no checkpoint yet */
        unsigned *seeded_versions; /* [tensors], when they had the values that the seed gives */
        au_arena arena;            /* of `weights`; freed once there is a checkpoint */
        float **weights;           /* on the host, by tensor: the first values of those that the seed does not give */
        int *cuts;                 /* [epochs], the schedule's in each epoch of this sitting */
        long finite_updates;       /* the losses of so many are known to be finite */
        bool is_due, in_validation;
    } replay;
} au_run;

/* options.c */

/* This model and its config still train, but no list offers them. */
#define AU_SUPERSEDED_MODEL "anygrid"

/* The configs that --config finds by name, without the sweeps, which lie in a folder below them. */
au_status au_shipped_configs(au_arena *arena, au_list *paths);

/* Sets `config`, and `folder` if that is NULL. name: a path, or that of a shipped config. `seed` may be NULL. */
au_status au_run_choose_config(au_arena *arena, const char *name, const au_list *assignments, const char *seed,
                               au_run_options *options);

/* default_data.c */

/* Fills options->data if that is empty: with the listeners in datasets/, or else with sample listeners. */
au_status au_run_choose_data(au_arena *arena, const au_model_type *type, au_run_options *options,
                             au_data_origin *origin);

/* baselines.c */

/* Adds the model of train.init_from, as it is, to the baselines, if it is a whole model of this kind. */
void au_run_score_start(au_run *run, const au_sources *sources, const char *device);

/* At the end of a run, if a simple baseline or that model is better. */
void au_run_warn_if_beaten(const au_run *run);

/* forecast.c */

/* When the timing began, and the examples that were done by then. It starts as zeros. */
typedef struct {
    double since;
    long done;
    bool told;
} au_forecast;

/* After each update, with the examples that are done of the run's total. */
void au_run_forecast(const au_run *run, au_forecast *forecast, long done, long total);

/* setup.c */

/* Opens the model and its data, gives it its first weights or those of the checkpoint, and checks it. Unless it
 * `takes_folder`, no run folder is read or written. */
au_status au_run_open(au_arena *arena, au_run_options options, bool takes_folder, au_run *run, bool *resuming);

/* loop.c */
au_status au_train(au_arena *arena, au_run_options options, au_run *run);

static inline bool au_run_leads(const au_run *run) { return !run->process_group || !run->process_group->rank; }

/* updates.c */

/* The examples of one update, over all passes and ranks. */
int au_run_update_size(const au_run *run);

/* Makes the update that the run's counters have come to, at the schedule's rate, and counts it. */
au_status au_run_update(au_run *run);

/* Scores the model, or its moving average. */
au_status au_run_validate(const au_run *run, au_metrics *metrics);

/* The mean losses since they were last forgotten. */
au_status au_read_losses(au_model *model, au_metrics *metrics);
void au_forget_losses(au_model *model);

/* One update from `count` examples, in as many forward passes as train.batch_size requires, shared among the ranks. */
au_status au_train_update(au_model *model, const int *examples, int count, long update, int update_in_epoch);

typedef struct {
    const int *examples;
    int count;
    long number; /* since the run began */
    int in_epoch;
} au_update;

/* The same, where the next update has the `following` examples after these, which a model may prepare meanwhile. */
au_status au_train_on(au_model *model, au_update update, int following);

/* parameters.c */

/* Takes the parameters of train.freeze away from the optimisers and from the moving average. */
au_status au_run_freeze(au_run *run);

/* Before the first update: fails if there is nothing to move the parameters, and names those that no optimiser holds.
 */
au_status au_run_check_optimisers(au_run *run);

/* Names the parameters that have not moved in this sitting. `when` says in which updates. If that `is_final` and none
 * has moved, it fails. */
au_status au_run_check_moved(const au_run *run, const char *when, bool is_final);

/* Sets `name` to that of the first tensor, or moment of one, that is not finite; or else to NULL. */
au_status au_find_non_finite(const au_model *model, const char **name);

void au_forget_gradients(au_model *model);

/* replay.c */

/* Keeps what a replay needs, before the first update of a sitting. */
au_status au_run_prepare_replay(au_arena *arena, au_run *run, bool resuming);

/* After a failure with replay.is_due: runs the updates since the last checkpoint again, and adds to the message which
 * op first made a value that is not finite. The run is of no use afterwards. Always fails. */
au_status au_run_replay(au_run *run, const volatile sig_atomic_t *stop);

/* check.c, profile.c and gradient_check.c */

/* `train --check`. `report` has what was found so far even if it fails. */
au_status au_check_training(au_arena *arena, au_run_options options, au_string *report);

/* Each runs the update and adds a table to the report. The second changes no weight, and fails if a gradient is wrong.
 */
au_status au_profile_update(au_model *model, au_update update, au_string *report);
au_status au_check_update_gradients(au_model *model, au_update update, au_string *report);

/* events.c */

#define AU_EVENTS_SIGNATURE "Auricle's run" /* the writer that a file of events names */

/* TensorBoard's records: those that open a file, with the config; and those of lines of metrics.jsonl. */
void au_append_opening_events(au_string *events, const au_run *run);
void au_append_epoch_events(au_string *events, const au_run *run, const char *lines);

/* resources.c */

/* Sets the precision, refuses a model that cannot fit in memory, says what will run where, and checks a GPU. */
au_status au_train_check_resources(const au_model *model);

/* Runs `predict` on one item, and refuses a batch whose activations cannot fit. */
au_status au_train_check_batch(au_model *model);

/* checkpoint.c */

/* Notes that the present weights are the best so far. */
au_status au_run_keep_best(au_run *run);

/* Fails if a checkpoint could not be written: for a tensor's name, a value, or the folder. It leaves no file. */
au_status au_run_try_checkpoint(const au_run *run);

/* Writes best.h5 if it is out of date; the second then writes last.h5 too. */
au_status au_run_save_best(au_run *run);
au_status au_run_save(au_run *run);

/* For a run that is resumed: it needs its --data again, and a key that its checkpoint lacks keeps its default, unless
 * an option sets it. */
au_status au_run_recall_options(au_run_options *options);

/* Fails, naming the difference, unless the checkpoint was made with the same settings and data. */
au_status au_run_restore_weights(au_run *run, const char *path);
au_status au_run_restore_progress(au_run *run, const char *path);

/* folder.c */

/* Makes and locks the folder. `resuming` tells whether it has a checkpoint to go on from. */
au_status au_run_claim_folder(au_arena *arena, const au_run_options *options, bool *resuming);

/* Writes config.ini, metrics.jsonl and the events. Unless `resuming`, it first removes an earlier run's files. */
au_status au_run_begin_files(au_run *run, bool resuming);
au_status au_run_log_epoch(au_run *run, const au_metrics *metrics);
au_status au_run_write_summary(const au_run *run);

/* report.c */

#define AU_REPORT_TITLE "Training the " /* how it begins */

/* While the run goes on, its page reloads itself. */
typedef enum { AU_RUN_GOING_ON, AU_RUN_STOPPED, AU_RUN_FINISHED } au_run_state;

au_status au_run_write_report(const au_run *run, au_run_state state);

#endif
