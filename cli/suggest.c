/* `auricle suggest`: says which directions to measure. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"

#include <stdio.h>

static au_status suggest(au_arena *arena, const cli_arguments *arguments) {
    au_grid have = {cli_value(arguments, "--have")};
    const char *out = cli_value(arguments, "-o");
    double count = 0;
    double angles[AU_MAX_SUGGESTED][2];
    au_upsampling how = {.path = cli_value(arguments, "--model"), .device = "cpu"};
    AU_TRY(cli_number(arguments, "--count", 1, AU_MAX_SUGGESTED, true, &count));
    if (out) AU_TRY(au_check_suffix(out, ".txt", "a layout"));
    AU_TRY(au_job_suggest(arena, &how, have.layout ? &have : NULL, arguments->reading, (int)count, (double *)angles));

    au_string text = {.arena = arena};
    au_append(&text, "azimuth elevation\n");
    for (int d = 0; d < (int)count; d++) au_append(&text, "%.0f %.0f\n", angles[d][0], angles[d][1]);
    AU_NEED(au_string_text(&text));
    cli_clear_bar();
    if (!out) return fputs(text.text, stdout) < 0 ? au_fail("cannot write to standard output") : AU_OK;
    AU_TRY(au_file_write(out, text.text, text.length));
    au_note("wrote %d directions to %s", (int)count, out);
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
            {"--model", "MODEL", "a model of your own that can suggest; by default the shipped model"},
            {"-o", "LAYOUT.txt", "the file to write, in place of standard output", .is_output = true},
        },
    .run = suggest,
};
