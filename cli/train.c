/* `auricle train`: builds the config and the sources from the command line, and runs the loop. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "kernels/nvidia.h"
#include "train/run.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static volatile sig_atomic_t stop_requested;

static void request_stop(int number) { stop_requested = number; }

static au_status print_config_help(au_arena *arena, const char *model) {
    au_config config = {.arena = arena};
    AU_TRY(au_config_assign(&config, au_format(arena, "model.name=%s", model), "--help-config"));
    AU_TRY(au_model_resolve(&config, &(const au_model_type *){NULL}));
    const char *text = au_config_write(arena, &config, true);
    AU_NEED(text);
    fputs(text, stdout);
    return AU_OK;
}

static void print_closing_table(const au_run *run) {
    cli_clear_bar();
    printf("%s\n", run->model->score_label);
    int used = printf("This model (epoch %d of %d)", run->schedule.best_epoch, run->epochs_done);
    printf("%*s%.2f\n", AU_MAX(39 - used, 1), "", run->schedule.best_score);
    for (int i = 0; i < run->baselines.count; i++)
        printf("%-38s %.2f\n", run->baselines.at[i].label, run->baselines.at[i].value);
    if (run->origin.fetch_command)
        printf("\nIt trained on %s. For real ones, run: %s", run->origin.description, run->origin.fetch_command);
    printf("\nThe run is in %s\n", run->folder);
}

static au_status check(au_arena *arena, au_run_options options) {
    au_string report = {.arena = arena};
    au_status status = au_check_training(arena, options, &report);
    cli_clear_bar();
    if (report.length && !report.failed) fputs(report.text, stdout);
    fflush(stdout); /* so that an error follows it */
    return report.failed ? AU_FAILED : status;
}

static au_status train_with(au_arena *arena, const cli_arguments *arguments, const au_process_group *process_group,
                            au_run *run) {
    if (cli_value(arguments, "--help-config")) return print_config_help(arena, cli_value(arguments, "--help-config"));
    const char *config = cli_value(arguments, "--config");
    if (!config) return au_misuse("--config FILE is required");
    au_run_options options = {.folder = cli_value(arguments, "--out"),
                              .device = arguments->device,
                              .resume = cli_value(arguments, "--resume"),
                              .overwrite = cli_value(arguments, "--overwrite"),
                              .reading = arguments->reading.sofa,
                              .process_group = process_group->size > 1 ? process_group : NULL,
                              .stop = &stop_requested};
    au_list assignments = {0};
    AU_TRY(cli_values(arena, arguments, "--set", &assignments));
    AU_TRY(au_run_choose_config(arena, config, &assignments, cli_value(arguments, "--seed"), &options));
    AU_TRY(cli_values(arena, arguments, "--data", &options.data));
    AU_TRY(cli_values(arena, arguments, "--val", &options.val));
    if (options.process_group &&
        (!strcmp(options.device, "cuda") || (!strcmp(options.device, "auto") && au_has_gpu()))) {
        int gpus = 0;
        AU_TRY(au_count_gpus(&gpus));
        bool given_its_own = gpus == 1 && getenv("CUDA_VISIBLE_DEVICES"); /* as Slurm does for each task */
        AU_NEED(options.device = au_format(arena, "cuda:%d", given_its_own ? 0 : process_group->local_rank));
    }
    if (cli_value(arguments, "--check")) return check(arena, options);

    /* Either signal saves and stops, and a second Ctrl-C kills. SIGTERM often comes twice: from a scheduler to the
     * whole job, and from the script that started this. */
    sigaction(SIGINT, &(struct sigaction){.sa_handler = request_stop, .sa_flags = (int)(SA_RESETHAND | SA_RESTART)},
              NULL);
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = request_stop, .sa_flags = SA_RESTART}, NULL);
    AU_TRY(au_train(arena, options, run));
    if (!process_group->rank) print_closing_table(run);
    return AU_OK;
}

/* Rank 0 speaks for all the ranks, but for a failure, which any rank reports before it ends the job. A stop is no such
 * failure: all ranks know of it, and ending the job would cut off what rank 0 is still writing. */
static au_status train(au_arena *arena, const cli_arguments *arguments) {
    au_process_group process_group;
    au_run run = {0};
    AU_TRY(au_process_group_init(&process_group));
    if (process_group.rank) cli_stop_listening();
    au_status status = train_with(arena, arguments, &process_group, &run);
    cli_clear_bar();
    bool ends_job = status != AU_OK && !run.was_stopped;
    if (ends_job && process_group.size > 1)
        fprintf(stderr, "error: rank %d: %s\n", process_group.rank, au_last_error());
    process_group.leave(ends_job ? (int)status : AU_OK);
    return process_group.rank && !ends_job ? AU_OK : status;
}

const cli_command cli_train = {
    .name = "train",
    .takes_model = true,
    .operands = "--config FILE",
    .summary = "Trains a model on SOFA files, or on binaural recordings.",
    .example = "train --config srgan_20to1280_fast.ini --data ari --set train.epochs=50",
    .computes = true,
    .reads_sofa = true,
    .options =
        {
            {"--config", "FILE", "a path, or the name of a shipped config"},
            {"--data", "PATH",
             "a SOFA file or a folder of them; may be repeated. By default the listeners in datasets/, or else "
             "synthetic ones",
             .repeats = true},
            {"--val", "PATH", "the same for validation; without it, listeners are split by seed", .repeats = true},
            {"--out", "DIR", "the run folder; by default runs/ and the config's name. -o and --output mean the same"},
            {"--set", "KEY=VALUE", "overrides section.key of the config; may be repeated", .repeats = true},
            {"--seed", "N", "the same as --set train.seed=N"},
            {"--resume", NULL, "go on from the folder's last checkpoint"},
            {"--overwrite", NULL, "replace the run that the folder holds"},
            {"--check", NULL,
             "try one update from the first weights, and write nothing: show each op's shapes, parameters and time, "
             "and test the gradients"},
            {"--help-config", "NAME", "print every config key of a model, with its meaning and default",
             .choices = "srgan, restorer, pinn, field, tcn, anygrid2"},
        },
    .run = train,
};
