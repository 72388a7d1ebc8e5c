/* render and extract. */
#include "base/log.h"
#include "cli/cli.h"
#include "data/audio.h"
#include "data/layout.h"
#include "data/transfer.h"
#include "infer/extract.h"
#include "infer/render_file.h"
#include "infer/stream.h"
#include "infer/weights.h"

#include <string.h>

static au_status open_model(au_arena *arena, const cli_arguments *arguments, const char *path, au_renderer *renderer) {
    au_model *model = NULL;
    if (!strncmp(arguments->device, "cuda", 4))
        return au_misuse("streams are rendered on one CPU core; leave out --device %s", arguments->device);
    AU_TRY(au_model_load(arena, path, strncmp(arguments->device, "cpu", 3) ? "cpu" : arguments->device, &model));
    return au_error_context(au_model_open_renderer(model, arena, renderer), path);
}

static au_status read_listener(au_arena *arena, const cli_arguments *arguments, const char *path, au_hrtf *hrtf) {
    AU_TRY(au_read_measurements(arena, path, arguments->reading, hrtf));
    return au_to_responses(arena, hrtf, hrtf);
}

static au_status open_dsp(au_arena *arena, const cli_arguments *arguments, au_renderer *renderer) {
    AU_SCOPE(scope);
    au_audio input;
    au_hrtf hrtf;
    AU_TRY(au_audio_open(&scope, arguments->operands.items[0], 1, &input));
    AU_TRY(read_listener(&scope, arguments, cli_value(arguments, "--sofa"), &hrtf));
    return au_open_convolver(arena, &hrtf, input.rate, renderer);
}

static au_status render(au_arena *arena, const cli_arguments *arguments) {
    const char *model = cli_value(arguments, "--model");
    if (!model == !cli_value(arguments, "--sofa")) return au_misuse("give either --model or --sofa");
    if (!cli_value(arguments, "--pose") == !cli_value(arguments, "--orbit"))
        return au_misuse("--pose POSE.txt is required, or else --orbit");
    double block = 512;
    au_render_job job = {arguments->operands.items[0], cli_value(arguments, "--pose"), cli_value(arguments, "-o"),
                         cli_value(arguments, "--listener")};
    AU_TRY(cli_number(arguments, "--block", 1, 1 << 20, true, &block));
    AU_TRY(cli_number(arguments, "--gain", -200, 200, false, &job.gain_db));
    job.block = (int)block;
    au_renderer renderer;
    AU_TRY(model ? open_model(arena, arguments, model, &renderer) : open_dsp(arena, arguments, &renderer));
    AU_TRY(au_render_file(renderer, job));
    au_note("wrote %s", job.output);
    return AU_OK;
}

static au_status extract(au_arena *arena, const cli_arguments *arguments) {
    const char *source = arguments->operands.items[0];
    const char *path = cli_value(arguments, "--reference");
    const char *grid = cli_value(arguments, "--grid");
    au_hrtf reference = {0};
    au_hrtf result;
    au_extraction how = {.reference = path ? &reference : NULL, .raw = cli_value(arguments, "--raw"), .reach = 10};
    AU_TRY(cli_number(arguments, "--reach", 0.1, 180, false, &how.reach));
    how.reach *= AU_DEGREE;
    if (path) AU_TRY(read_listener(arena, arguments, path, &reference));
    how.grid = reference.directions;
    if (grid || !path) AU_TRY(au_layout(arena, grid ? grid : "cube320", reference.directions, &how.grid));
    const char *best = au_format(arena, "%s/best.h5", source);
    AU_NEED(best);
    if (au_is_folder(source) && !au_exists(best)) {
        AU_TRY(au_extract_from_recordings(arena, source, how, &result));
    } else {
        au_renderer renderer;
        AU_TRY(open_model(arena, arguments, source, &renderer));
        AU_TRY(au_extract_from_renderer(arena, renderer, how, &result));
    }
    AU_TRY(au_hrtf_record(arena, &result, "magnitudes extracted from binaural audio"));
    return cli_write_sofa(arguments, &result);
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
