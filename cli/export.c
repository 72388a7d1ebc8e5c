/* `auricle export`: writes a trained model as ONNX or safetensors. */
#include "infer/export.h"
#include "base/log.h"
#include "cli/cli.h"
#include "infer/weights.h"

#include <string.h>

static au_status export(au_arena *arena, const cli_arguments *arguments) {
    const char *path = cli_value(arguments, "-o");
    const char *example = cli_value(arguments, "--example");
    au_model *model = NULL;
    AU_TRY(au_model_load(arena, arguments->operands.items[0],
                         strcmp(arguments->device, "auto") ? arguments->device : "cpu", &model));
    AU_TRY(au_export(model, path));
    au_note("wrote %s", path);
    return example ? au_export_example(model, example) : AU_OK;
}

const cli_command cli_export = {
    .name = "export",
    .takes_model = true,
    .operands = "MODEL",
    .operand_count = 1,
    .summary = "Writes a trained model as an ONNX graph, or as weights that Auricle and others can open.",
    .example = "auricle export runs/first -o model.onnx",
    .computes = true,
    .options =
        {
            {"--example", "FILE.safetensors",
             "also write random inputs of the graph with Auricle's output, to check a runtime", .is_output = true},
            {"-o", "OUT", "the file to write: .onnx or .safetensors", .required = true, .is_output = true},
        },
    .run = export,
};
