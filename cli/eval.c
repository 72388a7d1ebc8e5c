/* `auricle eval`: scores a file against a reference, or a folder against a folder. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "eval/compare.h"
#include "eval/page.h"

#include <stdio.h>
#include <string.h>

/* `standard_errors` is NULL unless the scores are means over listeners. */
static void print_scores(const cJSON *scores, const cJSON *standard_errors) {
    cli_clear_bar();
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

static au_status compare_files(au_arena *arena, const cli_arguments *arguments, au_comparison files) {
    const char *report = cli_value(arguments, "--report");
    if (cli_value(arguments, "--csv")) return au_misuse("--csv goes with two folders");
    cJSON *scores = au_json_object(arena);
    au_string page = {.arena = arena};
    AU_NEED(scores);
    AU_TRY(au_compare(files, scores, report ? &page : NULL));
    if (report) AU_TRY(au_page_write(&page, report));
    if (cli_value(arguments, "--json")) return cli_print_json(cJSON_Duplicate(scores, true));
    print_scores(scores, NULL);
    return AU_OK;
}

/* Quoted; and after an apostrophe where a spreadsheet would take it for a formula. */
static void append_name(au_string *csv, const char *name) {
    au_append(csv, "\"%s", strchr("=+-@\t\r", *name) ? "'" : "");
    for (; *name; name++) au_append(csv, "%s%c", *name == '"' ? "\"" : "", *name);
    au_append(csv, "\"");
}

/* The columns are the first listener's numbers. Their means go to `summary`. */
static au_status tabulate(au_string *csv, const cJSON *listeners, cJSON *summary) {
    au_append(csv, "listener");
    for (const cJSON *column = listeners->child->child; column; column = column->next) {
        if (cJSON_IsNumber(column)) {
            au_append(csv, ",%s", column->string);
            cJSON_AddNumberToObject(summary, column->string, 0);
        }
    }
    for (const cJSON *row = listeners->child; row; row = row->next) {
        au_append(csv, "\n");
        append_name(csv, cJSON_GetStringValue(cJSON_GetObjectItem(row, "listener")));
        for (cJSON *mean = summary->child; mean; mean = mean->next) {
            double value = cJSON_GetNumberValue(cJSON_GetObjectItem(row, mean->string));
            au_append(csv, ",%.6g", value);
            cJSON_SetNumberValue(mean, mean->valuedouble + value / cJSON_GetArraySize(listeners));
        }
    }
    au_append(csv, "\n");
    return au_string_text(csv) ? AU_OK : AU_FAILED;
}

/* The standard error of each mean: sqrt(sum of (value - mean)² / (n (n - 1))). One listener gives none. */
static void find_standard_errors(const cJSON *listeners, const cJSON *means, cJSON *errors) {
    double count = cJSON_GetArraySize(listeners);
    for (const cJSON *mean = means->child; mean && count > 1; mean = mean->next) {
        double squares = 0;
        for (const cJSON *row = listeners->child; row; row = row->next)
            squares += pow(cJSON_GetNumberValue(cJSON_GetObjectItem(row, mean->string)) - mean->valuedouble, 2);
        cJSON_AddNumberToObject(errors, mean->string, sqrt(squares / (count * (count - 1))));
    }
}

static au_status score_listeners(au_arena *arena, au_comparison folders, cJSON *listeners) {
    au_list files = {0};
    au_string faults = {.arena = arena};
    AU_TRY(au_find_files(arena, folders.reference, ".sofa", &files));
    if (!files.count) AU_TRY(au_find_files(arena, folders.reference, ".wav", &files));
    if (!files.count) return au_fail("%s: holds no .sofa or .wav files", folders.reference);
    for (int i = 0; i < files.count; i++) {
        au_progress("scoring", i, files.count);
        const char *name = (const char *)files.items[i] + strlen(folders.reference);
        name += strspn(name, "/");
        au_comparison pair = folders;
        pair.reference = files.items[i];
        pair.estimate = au_format(arena, "%s/%s", folders.estimate, name);
        if (folders.excluded && au_is_folder(folders.excluded))
            AU_NEED(pair.excluded = au_format(arena, "%s/%s", folders.excluded, name));
        AU_NEED(pair.estimate);
        cJSON *row = cJSON_CreateObject();
        cJSON_AddItemToArray(listeners, row);
        if (!cJSON_AddStringToObject(row, "listener", au_text_utf8(arena, name, strlen(name))))
            return au_fail("out of memory");
        if (au_compare(pair, row, NULL) != AU_OK) au_append(&faults, "\n  %s", au_last_error());
    }
    au_progress("scoring", files.count, files.count);
    return faults.length ? au_fail("files are paired by name, and these cannot be scored:%s", faults.text) : AU_OK;
}

static au_status compare_folders(au_arena *arena, const cli_arguments *arguments, au_comparison folders) {
    if (cli_value(arguments, "--report")) return au_misuse("--report goes with two files");
    cJSON *summary = au_json_object(arena);
    cJSON *listeners = cJSON_CreateArray();
    au_string csv = {.arena = arena};
    AU_TRY(au_json_own(arena, listeners));
    AU_NEED(summary);
    AU_TRY(score_listeners(arena, folders, listeners));
    AU_TRY(tabulate(&csv, listeners, summary));
    cJSON *errors = au_json_object(arena);
    AU_NEED(errors);
    find_standard_errors(listeners, summary, errors);
    const char *path = cli_value(arguments, "--csv");
    if (path) AU_TRY(au_file_write(path, csv.text, csv.length));
    if (cli_value(arguments, "--json")) {
        cJSON_AddItemToObject(summary, "standard_errors", cJSON_Duplicate(errors, true));
        cJSON_AddItemToObject(summary, "listeners", cJSON_Duplicate(listeners, true));
        return cli_print_json(cJSON_Duplicate(summary, true));
    }
    cli_clear_bar();
    if (path)
        print_scores(summary, errors);
    else
        fputs(csv.text, stdout);
    return AU_OK;
}

static au_status read_bayesian_options(const cli_arguments *arguments, au_bayesian_options *options) {
    double repetitions = AU_BAYESIAN_REPETITIONS;
    double seed = 1;
    if (!cli_value(arguments, "--bayesian"))
        return cli_value(arguments, "--repetitions") || cli_value(arguments, "--seed")
                   ? au_misuse("--repetitions and --seed go with --bayesian")
                   : AU_OK;
    AU_TRY(cli_number(arguments, "--repetitions", 1, 1e5, true, &repetitions));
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
    if (au_is_folder(c.reference) == au_is_folder(c.estimate))
        return (au_is_folder(c.reference) ? compare_folders : compare_files)(arena, arguments, c);
    /* A folder of stereo files is one listener's measurements. */
    au_list listeners = {0};
    if (au_is_folder(c.reference)) AU_TRY(au_find_files(arena, c.reference, ".sofa", &listeners));
    if (au_is_folder(c.reference) && !listeners.count && au_is_sofa(c.estimate))
        return compare_files(arena, arguments, c);
    return au_fail("%s is a folder and %s is not; expected two files or two folders",
                   au_is_folder(c.reference) ? c.reference : c.estimate,
                   au_is_folder(c.reference) ? c.estimate : c.reference);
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
