/* `auricle convert`: the same listener in another form. */
#include "base/files.h"
#include "base/log.h"
#include "cli/cli.h"
#include "data/audio_responses.h"
#include "data/transfer.h"
#include "infer/upsample.h"

#include <string.h>

/* HeSuVi's loudspeakers, and the response in each of its channels: 2 × the loudspeaker + the ear. */
static const double HESUVI_AZIMUTHS[] = {30, 90, 150, 0, -30, -90, -150};
static const int HESUVI_CHANNELS[] = {0, 1, 2, 3, 4, 5, 6, 9, 8, 11, 10, 13, 12, 7};

/* A loudspeaker's direction that was not measured is upsampled, after the equalisation has seen all that were. */
static au_status write_hesuvi(au_arena *arena, const cli_arguments *arguments, const au_hrtf *hrtf) {
    AU_NEW(arena, au_direction, at, AU_COUNT(HESUVI_AZIMUTHS));
    au_directions loudspeakers = {at, AU_COUNT(HESUVI_AZIMUTHS)};
    au_upsampling how = {.method = "nearest", .device = arguments->device};
    for (int d = 0; d < loudspeakers.count; d++) {
        at[d] = au_direction_at(HESUVI_AZIMUTHS[d], 0);
        if (au_find_direction(hrtf->directions, at[d]) < 0) how.method = NULL;
    }
    au_hrtf seven;
    AU_TRY(au_upsample(arena, &how, hrtf, loudspeakers, &seven));
    if (seven.rate != 48000 && seven.rate != 44100)
        au_warn("HeSuVi takes 48000 or 44100 Hz; --rate converts from %g", seven.rate);
    AU_TRY(au_write_multichannel(cli_value(arguments, "-o"), &seven, HESUVI_CHANNELS, AU_COUNT(HESUVI_CHANNELS)));
    au_note("wrote HeSuVi's 14 channels to %s", cli_value(arguments, "-o"));
    return AU_OK;
}

static au_status convert(au_arena *arena, const cli_arguments *arguments) {
    const char *out = cli_value(arguments, "-o");
    const char *form = cli_value(arguments, "--to");
    if (!form && au_has_suffix(out, ".wav"))
        return au_misuse("%s: say which audio with --to hesuvi, or give a folder to --to wav-folder", out);
    bool hesuvi = form && !strcmp(form, "hesuvi");
    bool folder = form ? !strcmp(form, "wav-folder") : au_has_suffix(out, "/");
    if (form && !hesuvi && !folder && strcmp(form, "sofa") != 0)
        return au_misuse("--to is '%s', expected sofa, hesuvi or wav-folder", form);
    if (hesuvi && !au_has_suffix(out, ".wav"))
        return au_misuse("%s: expected a name that ends in .wav, which HeSuVi reads", out);
    if (folder) AU_TRY(au_check_suffix(out, "/", "a folder"));
    au_finishing finishing;
    au_hrtf hrtf;
    AU_TRY(cli_finishing(arena, arguments, &finishing));
    AU_TRY(au_read_measurements(arena, arguments->operands.items[0], arguments->reading, &hrtf));
    if (hesuvi || folder || au_can_be_responses(&hrtf)) AU_TRY(au_to_responses(arena, &hrtf, &hrtf));
    AU_TRY(au_finish(arena, finishing, &hrtf));
    if (hesuvi) return write_hesuvi(arena, arguments, &hrtf);
    if (!folder) return cli_write_sofa(arguments, &hrtf);
    AU_TRY(au_write_stereo_folder(out, &hrtf));
    au_note("wrote a stereo file for each direction to %s", out);
    return AU_OK;
}

const cli_command cli_convert = {
    .name = "convert",
    .operands = "IN",
    .operand_count = 1,
    .summary = "Writes measurements, cleaned if they need it, as SOFA, as WAV files or for HeSuVi.",
    .example = "auricle convert dense.sofa --to hesuvi --rate 48000 -o mine.wav",
    .computes = true,
    .reads_measurements = true,
    .finishes = true,
    .options =
        {
            {"--to", "FORM", "sofa (the default), hesuvi or wav-folder", .choices = "sofa, hesuvi, wav-folder"},
            {"-o", "OUT", "the file or the new folder to write", .required = true, .is_output = true},
        },
    .run = convert,
};
