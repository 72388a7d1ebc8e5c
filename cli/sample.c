/* `auricle sample`: draws synthetic listeners. */
#include "cli/cli.h"

#include <limits.h>

static au_status sample(au_arena *arena, const cli_arguments *arguments) {
    (void)arena;
    double count = 0;
    double seed = 1;
    AU_TRY(cli_number(arguments, "--count", 1, AU_MAX_SAMPLE_LISTENERS, true, &count));
    AU_TRY(cli_number(arguments, "--seed", 0, INT_MAX, true, &seed));
    return au_job_sample(cli_value(arguments, "-o"), (int)count, (uint64_t)seed);
}

const cli_command cli_sample = {
    .name = "sample",
    .operands = "",
    .summary = "Draws synthetic listeners from the shipped model's prior, as SOFA files.",
    .example = "auricle sample --count 48 -o samples",
    .computes = true,
    .options =
        {
            {"--count", "N", "how many; each takes 4.5 MB", .required = true},
            {"--seed", "N", "another seed gives other listeners; by default 1"},
            {"-o", "FOLDER", "the folder to write, which must be new or empty", .required = true, .is_output = true},
        },
    .run = sample,
};
