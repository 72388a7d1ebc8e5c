/* render and extract. */
#include "cli/cli.h"

static au_status render(au_arena *arena, const cli_arguments *arguments) {
    (void)arena;
    const char *model = cli_value(arguments, "--model");
    if (!model == !cli_value(arguments, "--sofa")) return au_misuse("give either --model or --sofa");
    if (!cli_value(arguments, "--pose") == !cli_value(arguments, "--orbit"))
        return au_misuse("--pose POSE.txt is required, or else --orbit");
    double block = AU_DEFAULT_BLOCK;
    au_render_files files = {arguments->operands.items[0], cli_value(arguments, "--pose"), cli_value(arguments, "-o"),
                             cli_value(arguments, "--listener")};
    AU_TRY(cli_number(arguments, "--block", 1, 1 << 20, true, &block));
    AU_TRY(cli_number(arguments, "--gain", -200, 200, false, &files.gain_db));
    files.block = (int)block;
    au_renderer_source source = {cli_listener(arguments, cli_value(arguments, "--sofa")), .model_path = model,
                                 .device = arguments->device};
    return au_job_render_files(&source, files);
}

static au_status extract(au_arena *arena, const cli_arguments *arguments) {
    au_grid grid = {cli_value(arguments, "--grid")};
    au_extract_job job = {.source = arguments->operands.items[0],
                          .device = arguments->device,
                          .grid = grid.layout ? &grid : NULL,
                          .reference = cli_listener(arguments, cli_value(arguments, "--reference")),
                          .raw = cli_value(arguments, "--raw"),
                          .reach_degrees = AU_DEFAULT_REACH_DEGREES,
                          .output = cli_value(arguments, "-o")};
    AU_TRY(cli_number(arguments, "--reach", AU_MIN_REACH_DEGREES, 180, false, &job.reach_degrees));
    return au_job_extract(arena, &job, &(au_hrtf){0});
}

const cli_command cli_render = {
    .name = "render",
    .takes_model = true,
    .operands = "MONO.wav",
    .operand_count = 1,
    .summary = "Turns a mono sound on a path into binaural audio.",
    .example = "auricle render speech.wav --pose path.txt --model runs/tcn -o binaural.wav",
    .computes = true,
    .reads_measurements = true,
    .options =
        {
            {"--pose", "POSE.txt", "the source's x y z qx qy qz qw, with y to the right: 120 rows a second, or one"},
            {"--orbit", NULL,
             "in place of --pose: circle the head to the left, 1 m away, once in 8 s or in a shorter sound"},
            {"--listener", "POSE.txt", "the same of the listener; by default at the origin, facing along x"},
            {"--model", "MODEL", "a trained TCN"},
            {"--sofa", "FILE", "in place of a model: convolve with this listener's responses"},
            {"--gain", "DB", "applied to the output"},
            {"--block", "N", "samples handed to the renderer at a time; the result is the same"},
            {"-o", "OUT.wav", "the file to write: .wav, .flac or .aiff", .required = true, .is_output = true},
        },
    .run = render,
};

const cli_command cli_extract = {
    .name = "extract",
    .takes_model = true,
    .operands = "MODEL|RECORDINGS",
    .operand_count = 1,
    .summary = "Estimates HRTF magnitudes from a trained TCN, or from a folder of recordings.",
    .example = "auricle extract runs/tcn --reference listener.sofa -o extracted.sofa",
    .computes = true,
    .reads_measurements = true,
    .options =
        {
            {"--grid", "LAYOUT", "the directions to write; by default the reference's, or cube320"},
            {"--reference", "FILE.sofa", "equalise to this file's diffuse-field response, and not to a flat one"},
            {"--raw", NULL, "do not equalise"},
            {"--reach", "DEGREES", "how near a recorded source must come to a direction; by default 10"},
            {"-o", "OUT.sofa", "the file to write", .required = true, .is_output = true},
        },
    .run = extract,
};
