/* Writes a listener's responses as channels of audio files. */
#include "measure/audio_responses.h"

#include "base/text.h"
#include "data/audio.h"
#include "data/transfer.h"
#include "dsp/fft.h"

/* Whole samples are exact, and a fraction goes through the spectrum. */
static au_status add_delayed(const float *response, int samples, double delay, long frames, long stride, float *to) {
    AU_SCOPE(scope);
    au_fft fft;
    long whole = (long)floor(delay + 1e-6);
    bool exact = delay - (double)whole < 1e-6;
    if (!exact) {
        AU_TRY(au_fft_open(&scope, 2 * samples, &fft));
        au_fft_of(&fft, response, samples);
        for (int k = 0; k < fft.bins; k++)
            fft.spectrum[k] *= cexp(-2 * M_PI * I * k * (delay - (double)whole) / fft.size);
        au_fft_inverse(&fft);
    }
    for (long n = 0; n < AU_MIN(samples + !exact, frames - whole); n++)
        to[(whole + n) * stride] = exact ? response[n] : (float)fft.time[n];
    return AU_OK;
}

au_status au_write_multichannel(const char *path, const au_hrtf *hrtf, const int *picks, int channels) {
    AU_SCOPE(scope);
    double common = au_min_delay(hrtf);
    double longest = 0;
    for (long i = 0; i < 2L * hrtf->directions.count; i++) longest = fmax(longest, hrtf->delays[i] - common);
    long frames = hrtf->samples + (long)ceil(longest);
    AU_NEW(&scope, float, samples, frames *channels);
    for (int c = 0; c < channels; c++)
        AU_TRY(add_delayed(hrtf->responses + (long)picks[c] * hrtf->samples, hrtf->samples,
                           hrtf->delays[picks[c]] - common, frames, channels, samples + c));
    au_audio_writer *writer = NULL;
    AU_TRY(au_audio_create(&scope, path, (int)lround(hrtf->rate), channels, frames, &writer, &(bool){false}));
    AU_TRY(au_audio_write(writer, samples, frames));
    return au_audio_commit(writer);
}

/* The files are written into a folder beside it, which then takes its name. */
au_status au_write_stereo_folder(const char *path, const au_hrtf *hrtf) {
    AU_SCOPE(scope);
    au_output output;
    au_hrtf distinct;
    AU_TRY(au_hrtf_distinct(&scope, hrtf, &distinct));
    AU_TRY(au_output_begin_folder(&scope, path, &output));
    for (int d = 0; d < distinct.directions.count; d++) {
        au_direction at = distinct.directions.at[d];
        const char *name = au_format(&scope, "%s/az%g_el%g.wav", output.temporary, round(100 * au_azimuth(at)) / 100,
                                     round(100 * au_elevation(at)) / 100 + 0.0);
        AU_NEED(name);
        AU_TRY(au_write_multichannel(name, &distinct, (int[]){2 * d, 2 * d + 1}, 2));
    }
    return au_output_commit(&output);
}
