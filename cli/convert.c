/* `auricle convert`: the same listener in another form. */
#include "cli/cli.h"

static au_status convert(au_arena *arena, const cli_arguments *arguments) {
    au_convert_job job = {cli_listener(arguments, arguments->operands.items[0]), .form = cli_value(arguments, "--to"),
                          .output = cli_value(arguments, "-o"), .device = arguments->device};
    AU_TRY(cli_finishing(arena, arguments, &job.finishing));
    return au_job_convert(arena, &job, &(au_hrtf){0});
}

const cli_command cli_convert = {
    .name = "convert",
    .operands = "IN",
    .operand_count = 1,
    .summary = "Writes measurements, cleaned if they need it, as SOFA, as WAV files, or for HeSuVi or PipeWire.",
    .example = "auricle convert dense.sofa --to hesuvi --rate 48000 -o mine.wav",
    .computes = true,
    .reads_measurements = true,
    .finishes = true,
    .options =
        {
            {"--to", "FORM", "sofa (the default), hesuvi, pipewire or wav-folder",
             .choices = "sofa, hesuvi, pipewire, wav-folder"},
            {"-o", "OUT", "the file or the new folder to write", .required = true, .is_output = true},
        },
    .run = convert,
};
