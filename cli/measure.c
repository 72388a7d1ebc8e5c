/* `auricle measure`: writes what a person needs to measure their own ears. */
#include "cli/cli.h"

static au_status measure(au_arena *arena, const cli_arguments *arguments) {
    au_grid layout = {cli_value(arguments, "--directions")};
    double count = 0;
    (void)arena;
    AU_TRY(cli_number(arguments, "--count", AU_MIN_KIT_DIRECTIONS, AU_MAX_KIT_DIRECTIONS, true, &count));
    return au_job_measure(cli_value(arguments, "-o"), (int)count, layout.layout ? &layout : NULL);
}

const cli_command cli_measure = {
    .name = "measure",
    .operands = "",
    .summary = "Writes the sounds to play, and a page that guides you through measuring your own ears.",
    .example = "auricle measure -o kit",
    .options =
        {
            {"--count", "N", "directions, at three heights of the loudspeaker; by default 14"},
            {"--directions", "LAYOUT", "your own, in place of those"},
            {"-o", "FOLDER", "the new folder to write", .required = true, .is_output = true},
        },
    .run = measure,
};
