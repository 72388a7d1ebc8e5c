/* `auricle suggest`: says which directions to measure. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "data/layout.h"
#include "infer/upsample.h"
#include "models/anygrid2/anygrid2.h"

#include <stdio.h>

static au_status read_directions(au_arena *arena, const cli_arguments *arguments, const char *path,
                                 au_directions *directions) {
    au_hrtf hrtf;
    if (!au_is_folder(path) && !arguments->reading.directions && !au_is_sofa(path))
        return au_layout(arena, path, (au_directions){0}, directions);
    AU_TRY(au_read_measurements(arena, path, arguments->reading, &hrtf));
    *directions = hrtf.directions;
    return AU_OK;
}

static au_status suggest(au_arena *arena, const cli_arguments *arguments) {
    const char *measured = cli_value(arguments, "--have");
    const char *out = cli_value(arguments, "-o");
    double count = 0;
    au_directions have = {0};
    au_directions suggested;
    au_upsampling how = {.path = cli_value(arguments, "--model"), .device = "cpu"};
    AU_TRY(cli_number(arguments, "--count", 1, AU_MAX_SUGGESTED, true, &count));
    if (out) AU_TRY(au_check_suffix(out, ".txt", "a layout"));
    if (measured) AU_TRY(read_directions(arena, arguments, measured, &have));
    AU_TRY(au_upsampling_load(arena, &how));
    if (how.model->type != &au_anygrid2_type)
        return au_fail("%s: is a %s, and only an anygrid2 can suggest directions", how.path, how.model->type->name);
    AU_TRY(au_anygrid2_ready(how.model));
    const au_prior *prior = &((const au_anygrid2 *)how.model->state)->prior;
    AU_TRY(au_error_context(au_suggest_directions(arena, prior, have, (int)count, &suggested),
                            measured ? measured : "suggest"));

    au_string text = {.arena = arena};
    au_append(&text, "azimuth elevation\n");
    for (int d = 0; d < suggested.count; d++)
        au_append(&text, "%ld %ld\n", lround(au_azimuth(suggested.at[d])) % 360, lround(au_elevation(suggested.at[d])));
    AU_NEED(au_string_text(&text));
    cli_clear_bar();
    if (!out) return fputs(text.text, stdout) < 0 ? au_fail("cannot write to standard output") : AU_OK;
    AU_TRY(au_file_write(out, text.text, text.length));
    au_note("wrote %d directions to %s", suggested.count, out);
    return AU_OK;
}

const cli_command cli_suggest = {
    .name = "suggest",
    .operands = "",
    .summary = "Says which directions to measure, or to measure next, in degrees.",
    .example = "auricle suggest --count 5 --have my_14_directions.sofa -o next.txt",
    .computes = true,
    .reads_measurements = true,
    .takes_model = true,
    .options =
        {
            {"--count", "N", "how many", .required = true},
            {"--have", "SPARSE.sofa", "the measurements that you have, or a layout of their directions"},
            {"--model", "MODEL", "an anygrid2 of your own; by default the shipped model"},
            {"-o", "LAYOUT.txt", "the file to write, in place of standard output", .is_output = true},
        },
    .run = suggest,
};
