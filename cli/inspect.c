/* `auricle inspect`: says what a file holds, and what is odd about it. */
#include "cli/cli.h"

#include <stdio.h>

static double number_in(const cJSON *object, const char *name) {
    return cJSON_GetNumberValue(cJSON_GetObjectItem(object, name));
}

static void print_fields(const cJSON *json) {
    cli_clear_bar();
    for (const cJSON *field = json->child; field; field = field->next) {
        if (cJSON_IsNumber(field)) printf("%-21s %.10g\n", field->string, field->valuedouble);
        if (cJSON_IsBool(field)) printf("%-21s %s\n", field->string, cJSON_IsTrue(field) ? "yes" : "no");
        if (cJSON_IsString(field)) printf("%-21s %s\n", field->string, field->valuestring);
        for (const cJSON *item = field->child; item; item = item->next) {
            if (cJSON_IsString(item))
                printf("%-21s %s\n", "warning", item->valuestring);
            else
                printf("%-21s azimuth %5g, elevation %5g, signal-to-noise ratio %.0f dB\n", "sweep",
                       number_in(item, "azimuth"), number_in(item, "elevation"), number_in(item, "snr_db"));
        }
    }
}

static au_status inspect(au_arena *arena, const cli_arguments *arguments) {
    const char *path = arguments->operands.items[0];
    cJSON *json = au_json_object(arena);
    AU_NEED(json);
    AU_TRY(au_job_inspect(arena, path, arguments->reading, cli_value(arguments, "--report"), json));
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
