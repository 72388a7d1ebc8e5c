/* `auricle sample`: draws synthetic listeners. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "infer/samples.h"

#include <limits.h>

static au_status sample(au_arena *arena, const cli_arguments *arguments) {
    (void)arena;
    const char *folder = cli_value(arguments, "-o");
    double count = 0;
    double seed = 1;
    AU_TRY(cli_number(arguments, "--count", 1, AU_MAX_SAMPLE_LISTENERS, true, &count));
    AU_TRY(cli_number(arguments, "--seed", 0, INT_MAX, true, &seed));
    AU_TRY(au_check_suffix(folder, "/", "a folder"));
    AU_TRY(au_write_samples(folder, (int)count, (uint64_t)seed));
    au_note("wrote %.0f synthetic listener%s to %s", count, count > 1 ? "s" : "", folder);
    return AU_OK;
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
