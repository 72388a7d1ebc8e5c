/* `auricle eval`: scores a file against a reference, or a folder against a folder. */
#include "base/files.h"
#include "cli/cli.h"

#include <stdio.h>

static void print_scores(const cJSON *scores) {
    const cJSON *standard_errors = cJSON_GetObjectItem(scores, "standard_errors"); /* of means over listeners */
    static const struct {
        const char *name, *label, *unit;
        int decimals; /* -1 for four significant digits */
    } rows[] = {{"snr_db", "SNR", " dB", 2},
                {"lsd_db", "LSD", " dB", 2},
                {"ild_db", "ILD", " dB", 2},
                {"itd_us", "ITD", " us", 1},
                {"psd_sones", "PSD", " sones", 2},
                {"quadrant_error_percent", "quadrant errors", " %", 1},
                {"polar_error_deg", "polar error    ", " degrees", 1},
                {"azimuth_error_deg", "azimuth error  ", " degrees", 1},
                {"bayesian_quadrant_error_percent", "Bayesian quadrant errors", " %", 1},
                {"bayesian_polar_rms_deg", "Bayesian polar RMS      ", " degrees", 1},
                {"bayesian_polar_accuracy_deg", "Bayesian polar bias     ", " degrees", 1},
                {"waveform_error", "waveform error", "", -1},
                {"magnitude_error", "magnitude error", "", -1},
                {"phase_error", "phase error", " rad", -1}};
    const cJSON *frequencies = cJSON_GetObjectItem(scores, "frequencies_hz");
    const cJSON *errors = cJSON_GetObjectItem(scores, "error_db");
    for (const cJSON *f = frequencies ? frequencies->child : NULL, *e = errors ? errors->child : NULL; f && e;
         f = f->next, e = e->next)
        printf("%8.0f Hz %7.2f dB\n", f->valuedouble, e->valuedouble);
    for (int i = 0; i < AU_COUNT(rows); i++) {
        const cJSON *item = cJSON_GetObjectItem(scores, rows[i].name);
        const cJSON *error = cJSON_GetObjectItem(standard_errors, rows[i].name);
        if (!item) continue;
        if (rows[i].decimals < 0)
            printf("%-15s %.4g%s", rows[i].label, item->valuedouble, rows[i].unit);
        else
            printf("%s %7.*f%s", rows[i].label, rows[i].decimals, item->valuedouble, rows[i].unit);
        if (error) printf("  (standard error %.2g)", error->valuedouble);
        printf("\n");
    }
    if (cJSON_HasObjectItem(scores, "directions"))
        printf("over %d directions\n", cJSON_GetObjectItem(scores, "directions")->valueint);
}

static au_status read_bayesian_options(const cli_arguments *arguments, au_bayesian_options *options) {
    double repetitions = AU_BAYESIAN_REPETITIONS;
    double seed = 1;
    if (!cli_value(arguments, "--bayesian"))
        return cli_value(arguments, "--repetitions") || cli_value(arguments, "--seed")
                   ? au_misuse("--repetitions and --seed go with --bayesian")
                   : AU_OK;
    AU_TRY(cli_number(arguments, "--repetitions", 1, AU_MAX_REPETITIONS, true, &repetitions));
    AU_TRY(cli_number(arguments, "--seed", 0, UINT32_MAX, true, &seed));
    *options = (au_bayesian_options){(int)repetitions, (uint64_t)seed};
    return AU_OK;
}

static au_status evaluate(au_arena *arena, const cli_arguments *arguments) {
    au_comparison c = {.reference = arguments->operands.items[0],
                       .estimate = arguments->operands.items[1],
                       .excluded = cli_value(arguments, "--exclude"),
                       .reading = arguments->reading,
                       .localisation = cli_value(arguments, "--localisation"),
                       .tsui = cli_value(arguments, "--tsui")};
    static const char *const of_the_page[] = {"--listen", "--also", "--label"};
    for (int i = 0; i < AU_COUNT(of_the_page); i++) {
        if (cli_value(arguments, of_the_page[i]) && !cli_value(arguments, "--report"))
            return au_misuse("%s goes with --report", of_the_page[i]);
    }
    AU_TRY(read_bayesian_options(arguments, &c.bayesian));
    AU_TRY(cli_values(arena, arguments, "--also", &c.others));
    AU_TRY(cli_values(arena, arguments, "--label", &c.labels));
    if (c.labels.count && c.labels.count != 1 + c.others.count)
        return au_misuse("found %d of --label, expected %d: one for ESTIMATE, and then one for each --also",
                         c.labels.count, 1 + c.others.count);
    const char *csv_path = cli_value(arguments, "--csv");
    if (csv_path && !au_compares_folders(&c)) return au_misuse("--csv goes with two folders");
    au_string csv = {.arena = arena};
    cJSON *scores = au_json_object(arena);
    AU_NEED(scores);
    AU_TRY(au_job_evaluate(arena, &(au_evaluate_job){c, cli_value(arguments, "--report"), &csv}, scores));
    if (csv_path) AU_TRY(au_file_write(csv_path, csv.text, csv.length));
    if (cli_value(arguments, "--json")) return cli_print_json(cJSON_Duplicate(scores, true));
    cli_clear_bar();
    if (csv.text && !csv_path)
        fputs(csv.text, stdout);
    else
        print_scores(scores);
    return AU_OK;
}

const cli_command cli_eval = {
    .name = "eval",
    .operands = "REFERENCE ESTIMATE",
    .operand_count = 2,
    .summary = "Scores a SOFA file, binaural audio or a folder of either against a reference.",
    .example = "auricle eval listener.sofa dense.sofa --exclude sparse.sofa --report dense.html",
    .computes = true,
    .reads_measurements = true,
    .options =
        {
            {"--exclude", "SPARSE.sofa", "leave out this file's directions; for folders, also a folder of such files"},
            {"--localisation", NULL, "add two auditory models' errors, for a listener whose own HRTF is the reference"},
            {"--tsui", NULL, "give those errors and the PSD in the forms of Tsui et al. (2020)"},
            {"--bayesian", NULL, "add the errors of the Bayesian localisation model of Barumerli et al. (2023)"},
            {"--repetitions", "N", "of that model: simulated answers for each direction; by default 50"},
            {"--seed", "N", "of those answers; by default 1"},
            {"--report", "FILE.html", "also write a page to see and hear; with --exclude, it has baselines too",
             .is_output = true},
            {"--also", "OTHER.sofa", "put another estimate on that page; may be repeated", .repeats = true},
            {"--label", "TEXT", "what the page calls ESTIMATE, and then each --also in turn", .repeats = true},
            {"--listen", NULL, "has no effect, since the page always has sound"},
            {"--csv", "FILE.csv", "for folders: write the rows here, and print their means and standard errors",
             .is_output = true},
            {"--json", NULL, "print one JSON object"},
        },
    .run = evaluate,
};
