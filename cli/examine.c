/* eval and inspect. */
#include "base/files.h"
#include "cli/cli.h"
#include "data/sofa.h"
#include "data/transfer.h"
#include "eval/binaural.h"
#include "eval/complex_error.h"
#include "eval/lap.h"
#include "infer/weights.h"

#include <stdio.h>
#include <string.h>

static au_status print_complex_errors(au_arena *arena, const au_hrtf *reference, const au_hrtf *estimate,
                                      au_directions excluded, cJSON *json) {
    int count = au_frequency_count(reference), directions = 0;
    AU_NEW(arena, double, errors, count);
    AU_TRY(au_complex_error(reference, estimate, excluded, errors, &directions));
    if (json) {
        cJSON_AddItemToObject(json, "frequencies_hz", cJSON_CreateDoubleArray(reference->frequencies, count));
        cJSON_AddItemToObject(json, "error_db", cJSON_CreateDoubleArray(errors, count));
        cJSON_AddNumberToObject(json, "directions", directions);
        return AU_OK;
    }
    for (int k = 0; k < count; k++) printf("%8.0f Hz %7.2f dB\n", reference->frequencies[k], errors[k]);
    printf("over %d directions\n", directions);
    return AU_OK;
}

static au_status evaluate_audio(au_arena *arena, const cli_arguments *arguments) {
    au_binaural_scores s;
    AU_TRY(au_binaural_score_files(arena, arguments->operands.items[0], arguments->operands.items[1], &s));
    if (!cli_value(arguments, "--json")) {
        printf("SNR %7.2f dB\nITD %7.1f us\nILD %7.2f dB\nwaveform error  %.4g\nmagnitude error %.4g\nphase error     "
               "%.4g rad\n",
               s.snr_db, s.itd_us, s.ild_db, s.waveform_error, s.magnitude_error, s.phase_error);
        return AU_OK;
    }
    cJSON *json = cJSON_CreateObject();
    cJSON_AddNumberToObject(json, "snr_db", s.snr_db);
    cJSON_AddNumberToObject(json, "itd_us", s.itd_us);
    cJSON_AddNumberToObject(json, "ild_db", s.ild_db);
    cJSON_AddNumberToObject(json, "waveform_error", s.waveform_error);
    cJSON_AddNumberToObject(json, "magnitude_error", s.magnitude_error);
    cJSON_AddNumberToObject(json, "phase_error", s.phase_error);
    return cli_print_json(json);
}

static au_status evaluate(au_arena *arena, const cli_arguments *arguments) {
    const char *first = arguments->operands.items[0];
    if (!au_has_suffix(first, ".sofa") && !au_is_sofa(first)) return evaluate_audio(arena, arguments);
    au_hrtf reference, estimate;
    au_directions excluded = {0};
    au_lap_scores scores;
    AU_TRY(au_sofa_read_with(arena, arguments->operands.items[0], arguments->reading, &reference));
    AU_TRY(au_sofa_read_with(arena, arguments->operands.items[1], (au_sofa_options){arguments->reading.radius},
                             &estimate));
    if (cli_value(arguments, "--exclude"))
        AU_TRY(au_sofa_read_directions(arena, cli_value(arguments, "--exclude"), &excluded));
    if (reference.frequencies && estimate.frequencies) {
        cJSON *json = cli_value(arguments, "--json") ? cJSON_CreateObject() : NULL;
        AU_TRY(au_defer(arena, (void (*)(void *))cJSON_Delete, json));
        AU_TRY(print_complex_errors(arena, &reference, &estimate, excluded, json));
        return json ? cli_print_json(cJSON_Duplicate(json, true)) : AU_OK;
    }
    AU_TRY(au_to_responses(arena, &reference, &reference));
    AU_TRY(au_to_responses(arena, &estimate, &estimate));
    AU_TRY(au_lap_score(&reference, &estimate, excluded, &scores));
    if (!cli_value(arguments, "--json")) {
        printf("LSD %7.2f dB\nILD %7.2f dB\nITD %7.1f us\nover %d directions\n", scores.lsd_db, scores.ild_db,
               scores.itd_us, scores.directions);
        return AU_OK;
    }
    cJSON *json = cJSON_CreateObject();
    cJSON_AddNumberToObject(json, "lsd_db", scores.lsd_db);
    cJSON_AddNumberToObject(json, "ild_db", scores.ild_db);
    cJSON_AddNumberToObject(json, "itd_us", scores.itd_us);
    cJSON_AddNumberToObject(json, "directions", scores.directions);
    return cli_print_json(json);
}

static au_status describe_sofa(au_arena *arena, const char *path, cJSON *json) {
    au_hrtf hrtf;
    AU_TRY(au_sofa_describe(arena, path, &hrtf));
    double lowest = 90, highest = -90;
    for (int d = 0; d < hrtf.directions.count; d++) {
        lowest = fmin(lowest, au_elevation(hrtf.directions.at[d]));
        highest = fmax(highest, au_elevation(hrtf.directions.at[d]));
    }
    cJSON_AddNumberToObject(json, "directions", hrtf.directions.count);
    cJSON_AddNumberToObject(json, "receivers", hrtf.receivers);
    au_hrtf responses = hrtf;
    if (au_can_be_responses(&hrtf)) AU_TRY(au_to_responses(arena, &hrtf, &responses));
    cJSON_AddNumberToObject(json, "samples", responses.frequencies ? 0 : responses.samples);
    cJSON_AddNumberToObject(json, "sample_rate", responses.rate);
    if (hrtf.frequencies) cJSON_AddNumberToObject(json, "frequencies", au_frequency_count(&hrtf));
    cJSON_AddNumberToObject(json, "lowest_elevation", lowest);
    cJSON_AddNumberToObject(json, "highest_elevation", highest);
    cJSON_AddStringToObject(json, "database", hrtf.attributes[AU_DATABASE]);
    cJSON_AddStringToObject(json, "listener", hrtf.attributes[AU_LISTENER]);
    cJSON_AddStringToObject(json, "license", hrtf.attributes[AU_LICENSE]);
    cJSON *warnings = cJSON_AddArrayToObject(json, "warnings");
    for (int i = 0; i < hrtf.warnings.count; i++)
        cJSON_AddItemToArray(warnings, cJSON_CreateString(hrtf.warnings.items[i]));
    return AU_OK;
}

static au_status describe_checkpoint(au_arena *arena, const char *path, cJSON *json) {
    au_model *model = NULL;
    bool resumable = false;
    AU_TRY(au_model_peek(arena, path, &model, &resumable));
    cJSON_AddStringToObject(json, "model", model->type->name);
    cJSON_AddNumberToObject(json, "parameters", au_params_count(&model->params, ""));
    cJSON_AddNumberToObject(json, "inference_parameters",
                            au_params_count(&model->params, model->type->inference_prefix));
    cJSON_AddBoolToObject(json, "resumable", resumable);
    return AU_OK;
}

static void print_fields(const cJSON *json) {
    for (const cJSON *field = json->child; field; field = field->next) {
        if (cJSON_IsNumber(field)) printf("%-21s %.10g\n", field->string, field->valuedouble);
        if (cJSON_IsBool(field)) printf("%-21s %s\n", field->string, cJSON_IsTrue(field) ? "yes" : "no");
        if (cJSON_IsString(field)) printf("%-21s %s\n", field->string, field->valuestring);
        for (const cJSON *item = field->child; item; item = item->next)
            printf("%-21s %s\n", "warning", item->valuestring);
    }
}

static au_status inspect(au_arena *arena, const cli_arguments *arguments) {
    const char *path = arguments->operands.items[0];
    cJSON *json = au_json_object(arena);
    AU_NEED(json);
    AU_TRY((au_is_folder(path) || au_has_suffix(path, ".h5") || au_has_suffix(path, ".safetensors")
                ? describe_checkpoint
                : describe_sofa)(arena, path, json));
    if (cli_value(arguments, "--json")) return cli_print_json(cJSON_Duplicate(json, true));
    print_fields(json);
    return AU_OK;
}

const cli_command cli_eval = {
    .name = "eval",
    .operands = "REFERENCE ESTIMATE",
    .operand_count = 2,
    .summary = "Scores one SOFA file against another: LSD, ILD and ITD, as in LAP 2024.",
    .example = "auricle eval listener.sofa dense.sofa --exclude sparse.sofa --json",
    .computes = true,
    .reads_sofa = true,
    .options =
        {
            {"--exclude", "SPARSE.sofa", "leave out this file's directions"},
            {"--json", NULL, "print one JSON object"},
        },
    .run = evaluate,
};

const cli_command cli_inspect = {
    .name = "inspect",
    .operands = "FILE",
    .operand_count = 1,
    .summary = "Describes a SOFA file, a checkpoint or a run.",
    .example = "auricle inspect listener.sofa",
    .options = {{"--json", NULL, "print one JSON object"}},
    .run = inspect,
};
