/* subsample and upsample. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "data/layout.h"
#include "data/sofa_raw.h"
#include "infer/upsample.h"
#include "infer/upsampling_page.h"
#include "sphere/harmonics.h"

#include <strings.h>

au_status cli_write_sofa(const cli_arguments *arguments, const au_hrtf *result) {
    AU_TRY(au_sofa_write(cli_value(arguments, "-o"), result));
    au_note("wrote %d directions to %s", result->directions.count, cli_value(arguments, "-o"));
    return AU_OK;
}

static au_status subsample(au_arena *arena, const cli_arguments *arguments) {
    au_hrtf dense;
    au_hrtf sparse;
    au_directions wanted;

    AU_TRY(au_read_measurements(arena, arguments->operands.items[0], arguments->reading, &dense));
    AU_TRY(au_layout(arena, cli_value(arguments, "--layout"), dense.directions, &wanted));
    AU_TRY(au_subsample(arena, &dense, wanted, &sparse));
    const char *step = au_format(arena, "kept %d of %d directions", sparse.directions.count, dense.directions.count);
    AU_TRY(au_hrtf_record(arena, &sparse, step));
    return cli_write_sofa(arguments, &sparse);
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

/* Refuses beforehand what could not be written. Responses that would be too long for that lose their silence first. */
static au_status fit_to_output(au_arena *arena, const char *path, au_finishing finishing, int count, au_hrtf *sparse) {
    double ratio = finishing.rate > 0 ? finishing.rate / sparse->rate : 1;
    if (!sparse->frequencies && 2.0 * count * sparse->samples * fmax(ratio, 1) > AU_MAX_PLAYABLE_VALUES &&
        au_sounding_length(sparse) < sparse->samples) {
        au_note("%s: trimmed from %d to the %d samples that hold its sound, so that players can load the result",
                sparse->path, sparse->samples, au_sounding_length(sparse));
        AU_TRY(au_set_length(arena, au_sounding_length(sparse), sparse));
    }
    au_hrtf form = *sparse;
    form.samples = finishing.length ? finishing.length : (int)ceil(form.samples * (form.frequencies ? 1 : ratio));
    return au_sofa_check_output(path, &form, count);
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
    au_hrtf sparse;
    au_hrtf dense;
    au_directions wanted;
    au_finishing finishing;
    AU_TRY(cli_finishing(arena, arguments, &finishing));
    AU_TRY(au_read_measurements(arena, arguments->operands.items[0], arguments->reading, &sparse));
    AU_TRY(au_layout(arena, grid ? grid : "cube1280", sparse.directions, &wanted));
    AU_TRY(fit_to_output(arena, cli_value(arguments, "-o"), finishing, wanted.count, &sparse));
    AU_TRY(au_upsample(arena, &how, &sparse, wanted, &dense));
    AU_TRY(au_finish(arena, finishing, &dense));
    AU_TRY(cli_write_sofa(arguments, &dense));
    if (how.expected_lsd) {
        const char *line = au_describe_expected_error(arena, &how, wanted);
        AU_NEED(line);
        au_note("%s", line);
    }
    const char *page = cli_value(arguments, "--report");
    return page ? au_write_upsampling_page(page, &how, finishing, &sparse, &dense) : AU_OK;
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
            {"--grid", "LAYOUT", "the directions to write, as in subsample; by default cube1280"},
            {"--keep-all", NULL, "use even the measurements that contradict the others"},
            {"--report", "FILE.html", "also write a page with the errors to expect, and the result to listen to",
             .is_output = true},
            {"-o", "OUT.sofa", "the file to write", .required = true, .is_output = true},
        },
    .run = upsample,
};
