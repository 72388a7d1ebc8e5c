/* `auricle export`: writes a trained model as ONNX or safetensors. */
#include "cli/cli.h"

#include <string.h>

static au_status export(au_arena *arena, const cli_arguments *arguments) {
    au_upsampling how = {.path = arguments->operands.items[0],
                         .device = strcmp(arguments->device, "auto") ? arguments->device : "cpu"};
    return au_job_export(arena, &how, cli_value(arguments, "-o"), cli_value(arguments, "--example"));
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
