/* `auricle inspect`: says what a file holds, and what is odd about it. */
#include "base/files.h"
#include "cli/cli.h"
#include "data/sofa.h"
#include "data/transfer.h"
#include "eval/check_up.h"
#include "infer/screen.h"
#include "infer/upsample.h"
#include "infer/weights.h"

#include <stdio.h>

/* A file whose data cannot be judged has other warnings already. */
static au_status add_contradictions(au_arena *arena, au_hrtf *hrtf, au_directions *suspects) {
    au_list found;
    *suspects = (au_directions){0};
    if (hrtf->samples > AU_MAX_SAMPLES + 2) return AU_OK;
    if (au_screen(arena, &(au_upsampling){0}, hrtf, &found) != AU_OK) return hrtf->warnings.count ? AU_OK : AU_FAILED;
    AU_ALLOC(arena, suspects->at, found.count);
    for (int i = 0; i < found.count; i++) {
        const au_contradiction *c = found.items[i];
        suspects->at[suspects->count++] = hrtf->directions.at[c->direction];
        AU_TRY(au_list_add(arena, &hrtf->warnings, au_format(arena, "%s; measure it again", c->reason)));
    }
    return AU_OK;
}

static au_status describe_measurements(au_arena *arena, const cli_arguments *arguments, cJSON *json) {
    au_check_up check_up;
    AU_TRY(au_describe_measurements(arena, arguments->operands.items[0], arguments->reading, &check_up.recorded,
                                    &check_up.cleaned, &check_up.done));
    AU_TRY(add_contradictions(arena, &check_up.cleaned, &check_up.suspects));
    if (cli_value(arguments, "--report")) AU_TRY(au_write_check_up(cli_value(arguments, "--report"), &check_up));
    au_hrtf hrtf = check_up.recorded;
    hrtf.warnings = check_up.cleaned.warnings;
    double lowest = 90;
    double highest = -90;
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
    if (check_up.done.summary) cJSON_AddStringToObject(json, "cleaning", check_up.done.summary);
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
    cli_clear_bar();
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
    const char *config = au_format(arena, "%s/config.ini", path);
    AU_NEED(config);
    bool is_model = au_exists(config) || au_has_suffix(path, ".h5") || au_has_suffix(path, ".safetensors");
    if (is_model && cli_value(arguments, "--report"))
        return au_misuse("--report goes with measurements; a run has its report.html");
    AU_TRY(is_model ? describe_checkpoint(arena, path, json) : describe_measurements(arena, arguments, json));
    if (cli_value(arguments, "--json")) return cli_print_json(cJSON_Duplicate(json, true));
    print_fields(json);
    return AU_OK;
}

const cli_command cli_inspect = {
    .name = "inspect",
    .takes_model = true,
    .operands = "FILE",
    .operand_count = 1,
    .summary = "Describes measurements and says which to make again; or describes a run or a model.",
    .example = "auricle inspect listener.sofa",
    .reads_measurements = true,
    .options = {{"--report", "FILE.html", "also write a page that draws the measurements and their faults",
                 .is_output = true},
                {"--json", NULL, "print one JSON object"}},
    .run = inspect,
};
