/* subsample and upsample. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "sphere/harmonics.h"
#include "data/layout.h"
#include "data/sofa.h"
#include "baselines/methods.h"
#include "infer/weights.h"

#include <strings.h>

au_status cli_write_sofa(au_arena *arena, const cli_arguments *arguments, au_hrtf *result, const char *step) {
    AU_TRY(au_hrtf_record(arena, result, step));
    AU_TRY(au_sofa_write(cli_value(arguments, "-o"), result));
    au_note("wrote %d directions to %s", result->directions.count, cli_value(arguments, "-o"));
    return AU_OK;
}

static au_status subsample(au_arena *arena, const cli_arguments *arguments) {
    au_hrtf dense, sparse;
    au_directions wanted;

    AU_TRY(au_sofa_read_with(arena, arguments->operands.items[0], arguments->reading, &dense));
    AU_TRY(au_layout(arena, cli_value(arguments, "--layout"), dense.directions, &wanted));
    AU_TRY(au_subsample(arena, &dense, wanted, &sparse));
    return cli_write_sofa(
        arena, arguments, &sparse,
        au_format(arena, "kept %d of %d directions", sparse.directions.count, dense.directions.count));
}

static au_status read_sh_options(const cli_arguments *arguments, const char *method, au_sh_options *sh) {
    static const char *const variants[] = {"plain", "regularised", "dual-band", "corrected"};
    const char *variant = cli_value(arguments, "--variant"), *order = cli_value(arguments, "--order"),
               *penalty = cli_value(arguments, "--regularisation");
    if ((variant || order || penalty) && (!method || strcasecmp(method, "sh") != 0))
        return au_misuse("--variant, --order and --regularisation go with --method sh");
    int chosen = variant ? 0 : AU_SH_CORRECTED;
    while (variant && chosen < AU_COUNT(variants) && strcasecmp(variant, variants[chosen]) != 0) chosen++;
    if (chosen == AU_COUNT(variants))
        return au_misuse("--variant is '%s', expected plain, regularised, dual-band or corrected", variant);
    double number = -1, weight = -1;
    AU_TRY(cli_number(arguments, "--order", 0, AU_HIGHEST_ORDER, true, &number));
    AU_TRY(cli_number(arguments, "--regularisation", 0, 1000, false, &weight));
    *sh = (au_sh_options){(au_sh_variant)chosen, (int)number, weight};
    return AU_OK;
}

/* The shipped model, unless the file has more or fewer directions than it takes. */
static au_status choose_default(au_arena *arena, const au_hrtf *sparse, const char **path, const char **method) {
    AU_SCOPE(scope);
    au_hrtf distinct;
    AU_TRY(au_hrtf_distinct(&scope, sparse, &distinct));
    if (distinct.directions.count >= 3 && distinct.directions.count <= AU_MAX_FOR_SHIPPED_MODEL) {
        AU_NEED(*path = au_installed_path(arena, AU_SHIPPED_MODEL));
        return AU_OK;
    }
    au_note("the shipped model is for 3 to %d directions, so the method is %s", AU_MAX_FOR_SHIPPED_MODEL,
            *method = "barycentric");
    return AU_OK;
}

static au_status upsample(au_arena *arena, const cli_arguments *arguments) {
    const char *path = cli_value(arguments, "--model"), *method = cli_value(arguments, "--method"),
               *grid = cli_value(arguments, "--grid");
    if (path && method) return au_misuse("--model and --method exclude each other");
    au_sh_options sh;
    AU_TRY(read_sh_options(arguments, method, &sh));
    au_list prior = {0};
    AU_TRY(cli_values(arena, arguments, "--prior", &prior));
    if ((method && !strcasecmp(method, "kriging")) != (prior.count > 0))
        return au_misuse("--method kriging and --prior FOLDER go together");
    au_hrtf sparse, dense;
    au_directions wanted;

    AU_TRY(au_sofa_read_with(arena, arguments->operands.items[0], arguments->reading, &sparse));
    AU_TRY(au_layout(arena, grid ? grid : "cube1280", sparse.directions, &wanted));
    if (!path && !method) AU_TRY(choose_default(arena, &sparse, &path, &method));
    if (path) {
        au_model *model = NULL;
        AU_TRY(au_model_load(arena, path, arguments->device, &model));
        AU_TRY(au_model_upsample(model, arena, &sparse, wanted, &dense));
        method = model->type->name;
    } else if (prior.count) {
        AU_TRY(au_upsample_by_kriging(&prior, arena, &sparse, wanted, &dense));
    } else {
        AU_TRY(au_upsample_by(method, sh, arena, &sparse, wanted, &dense));
    }
    return cli_write_sofa(
        arena, arguments, &dense,
        au_format(arena, "upsampled from %d to %d directions (%s)", sparse.directions.count, wanted.count, method));
}

const cli_command cli_subsample = {
    .name = "subsample",
    .operands = "IN.sofa",
    .operand_count = 1,
    .summary = "Keeps the measurements nearest to a layout's directions.",
    .example = "auricle subsample listener.sofa --layout cube20 -o sparse.sofa",
    .computes = true,
    .reads_sofa = true,
    .options =
        {
            {"--layout", "LAYOUT",
             "a SOFA file, a text file of azimuth and elevation, or one of\n                        " AU_LAYOUT_NAMES,
             .required = true},
            {"-o", "OUT.sofa", "the file to write", .required = true},
        },
    .run = subsample,
};

const cli_command cli_upsample = {
    .name = "upsample",
    .operands = "IN.sofa",
    .operand_count = 1,
    .summary = "Predicts a listener's responses in directions that were not measured.",
    .example = "auricle upsample my_14_directions.sofa -o dense.sofa",
    .computes = true,
    .reads_sofa = true,
    .options =
        {
            {"--model", "MODEL", "a run folder, a checkpoint or a .safetensors file; by default the shipped model"},
            {"--method", "NAME", "in place of a model: " AU_METHOD_NAMES},
            {"--prior", "FOLDER", "of kriging: the listeners that it learns from; may be repeated", .repeats = true},
            {"--variant", "NAME", "of sh: plain, regularised, dual-band or corrected (the default)"},
            {"--order", "N", "of sh; by default chosen from the input's directions"},
            {"--regularisation", "X", "of sh; by default 0.01 for regularised and corrected, and otherwise 0"},
            {"--grid", "LAYOUT", "the directions to write, as in subsample; by default cube1280"},
            {"-o", "OUT.sofa", "the file to write", .required = true},
        },
    .run = upsample,
};
