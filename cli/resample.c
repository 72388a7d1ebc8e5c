/* subsample and upsample. */
#include "cli/cli.h"
#include "sphere/harmonics.h"

#include <strings.h>

static au_status subsample(au_arena *arena, const cli_arguments *arguments) {
    return au_job_subsample(arena, cli_listener(arguments, arguments->operands.items[0]),
                            &(au_grid){cli_value(arguments, "--layout")}, cli_value(arguments, "-o"), &(au_hrtf){0});
}

static au_status read_sh_options(const cli_arguments *arguments, const char *method, au_sh_options *sh) {
    const char *variant = cli_value(arguments, "--variant");
    bool any = variant || cli_value(arguments, "--order") || cli_value(arguments, "--regularisation");
    if (any && (!method || strcasecmp(method, "sh") != 0))
        return au_misuse("--variant, --order and --regularisation go with --method sh");
    double order = -1;
    double regularisation = -1;
    AU_TRY(cli_number(arguments, "--order", 0, AU_HIGHEST_ORDER, true, &order));
    AU_TRY(cli_number(arguments, "--regularisation", 0, 1000, false, &regularisation));
    return au_error_context(au_parse_sh_options(variant, (int)order, regularisation, sh), "--variant");
}

static au_status upsample(au_arena *arena, const cli_arguments *arguments) {
    au_upsampling how = {.method = cli_value(arguments, "--method"),
                         .path = cli_value(arguments, "--model"),
                         .device = arguments->device,
                         .keep_all = cli_value(arguments, "--keep-all")};
    if (how.path && how.method) return au_misuse("--model and --method exclude each other");
    AU_TRY(read_sh_options(arguments, how.method, &how.sh));
    AU_TRY(cli_values(arena, arguments, "--prior", &how.prior));
    if ((how.method && !strcasecmp(how.method, "kriging")) != (how.prior.count > 0))
        return au_misuse("--method kriging and --prior FOLDER go together");
    const char *grid = cli_value(arguments, "--grid");
    au_upsample_job job = {cli_listener(arguments, arguments->operands.items[0]),
                           {grid ? grid : AU_DEFAULT_GRID},
                           .trim = true,
                           .output = cli_value(arguments, "-o"),
                           .report = cli_value(arguments, "--report")};
    AU_TRY(cli_finishing(arena, arguments, &job.finishing));
    return au_job_upsample(arena, &how, &job, &(au_hrtf){0});
}

const cli_command cli_subsample = {
    .name = "subsample",
    .operands = "IN",
    .operand_count = 1,
    .summary = "Keeps the measurements nearest to a layout's directions.",
    .example = "auricle subsample listener.sofa --layout cube20 -o sparse.sofa",
    .computes = true,
    .reads_measurements = true,
    .options =
        {
            {"--layout", "LAYOUT", "a SOFA file, a text file of azimuth and elevation, or one of " AU_LAYOUT_NAMES,
             .required = true},
            {"-o", "OUT.sofa", "the file to write", .required = true, .is_output = true},
        },
    .run = subsample,
};

const cli_command cli_upsample = {
    .name = "upsample",
    .finishes = true,
    .takes_model = true,
    .operands = "IN",
    .operand_count = 1,
    .summary = "Predicts a listener's responses in directions that were not measured.",
    .example = "auricle upsample my_14_directions.sofa -o dense.sofa",
    .computes = true,
    .reads_measurements = true,
    .options =
        {
            {"--model", "MODEL", "a run folder, a checkpoint or a .safetensors file; by default the shipped model"},
            {"--method", "NAME", "in place of a model: " AU_METHOD_NAMES, .choices = AU_METHOD_NAMES},
            {"--prior", "FOLDER", "of kriging: the listeners that it learns from; may be repeated", .repeats = true},
            {"--variant", "NAME", "of sh: plain, regularised, dual-band or corrected (the default)",
             .choices = "plain, regularised, dual-band, corrected"},
            {"--order", "N", "of sh; by default chosen from the input's directions"},
            {"--regularisation", "X", "of sh; by default 0.01 for regularised and corrected, and otherwise 0"},
            {"--grid", "LAYOUT", "the directions to write, as in subsample; by default " AU_DEFAULT_GRID},
            {"--keep-all", NULL, "use even the measurements that contradict the others"},
            {"--report", "FILE.html", "also write a page with the errors to expect, and the result to listen to",
             .is_output = true},
            {"-o", "OUT.sofa", "the file to write", .required = true, .is_output = true},
        },
    .run = upsample,
};
