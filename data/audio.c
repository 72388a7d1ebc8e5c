/* Reads and writes audio files through libsndfile, and resamples streams through libsoxr. */
#include "data/audio.h"

#include "base/internal/inputs.h"
#include "base/internal/shell.h"
#include "base/text.h"
#include "data/limits.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <sndfile.h>
#include <soxr.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static void close_audio(void *file) { sf_close(file); }

/* FLAC that was written into a pipe has no length in its header, so it is read through, and then opened again. */
static au_status count_frames(const char *path, SNDFILE **file, SF_INFO *info) {
    float block[4096];
    info->frames = 0;
    for (sf_count_t got; (got = sf_readf_float(*file, block, AU_COUNT(block) / info->channels)) > 0;)
        info->frames += got;
    sf_close(*file);
    *file = sf_open(path, SFM_READ, &(SF_INFO){0});
    return *file ? AU_OK : au_fail("%s: cannot open: %s", path, sf_strerror(NULL));
}

au_status au_audio_open(au_arena *arena, const char *path, int channels, au_audio *audio) {
    SF_INFO info = {0};
    if (!au_exists(path)) return au_fail("%s: no such file", path);
    AU_TRY(au_record_input(path));
    SNDFILE *file = sf_open(path, SFM_READ, &info);
    if (!file) return au_fail("%s: is not an audio file that libsndfile reads (%s)", path, sf_strerror(NULL));
    if (info.seekable && info.frames == SF_COUNT_MAX) AU_TRY(count_frames(path, &file, &info));
    AU_TRY(au_defer(arena, close_audio, file));
    *audio = (au_audio){path, info.frames, info.channels, info.samplerate, file};
    if (info.frames < 1) return au_fail("%s: is empty: it holds no samples", path);
    if (!info.seekable) return au_fail("%s: is a stream; save it as a file first", path);
    if (!au_is_sample_rate(info.samplerate))
        return au_fail("%s: is at %d Hz, expected %d to %d", path, info.samplerate, AU_MIN_RATE, AU_MAX_RATE);
    if (!channels || channels == info.channels) return AU_OK;
    if (channels != 1)
        return au_fail("%s: has %d channel%s, expected 2: the left ear and the right", path, info.channels,
                       info.channels == 1 ? "" : "s");
    const char *quoted = au_shell_quote(arena, path);
    AU_NEED(quoted);
    return au_fail("%s: has %d channels, expected mono; mix it down first, as with: sox %s NEW.wav channels 1", path,
                   info.channels, quoted);
}

au_status au_audio_read(const au_audio *audio, long first, long count, float *samples) {
    long start = AU_MAX(first, 0);
    long wanted = AU_MIN(first + count, audio->frames) - start;
    memset(samples, 0, (size_t)(count * audio->channels) * sizeof(float));
    if (wanted <= 0) return AU_OK;
    samples += (start - first) * audio->channels;
    bool there = sf_seek(audio->file, 0, SEEK_CUR) == start || sf_seek(audio->file, start, SEEK_SET) == start;
    if (!there || sf_readf_float(audio->file, samples, wanted) != wanted)
        return au_fail("%s: is truncated or damaged after %.3f s", audio->path, (double)start / audio->rate);
    for (long i = 0; i < wanted * audio->channels; i++) {
        if (!isfinite(samples[i]))
            return au_fail("%s: has a sample that is not finite at %.3f s", audio->path,
                           ((double)start + (double)i / audio->channels) / audio->rate);
    }
    return AU_OK;
}

au_status au_audio_read_mono(const au_audio *audio, long first, long count, double rate, float *samples) {
    AU_SCOPE(scope);
    long own = (long)ceil((double)count * audio->rate / rate) + 2;
    AU_NEW(&scope, float, read, own * audio->channels);
    AU_TRY(au_audio_read(audio, first, own, read));
    for (long n = 0; n < own; n++) {
        float sum = 0;
        for (int c = 0; c < audio->channels; c++) sum += read[n * audio->channels + c];
        read[n] = sum / (float)audio->channels;
    }
    soxr_error_t error = soxr_oneshot(audio->rate, rate, 1, read, (size_t)own, NULL, samples, (size_t)count,
                                      &(size_t){0}, NULL, NULL, NULL);
    return error ? au_fail("%s: cannot be resampled: %s", audio->path, error) : AU_OK;
}

/* libsndfile writes through these, since it would not report a FLAC encoder's failure to write. */
static sf_count_t seek_output(sf_count_t offset, int whence, void *writer) {
    return lseek(((au_audio_writer *)writer)->descriptor, offset, whence);
}

static sf_count_t tell_output(void *writer) { return seek_output(0, SEEK_CUR, writer); }

static sf_count_t size_output(void *writer) {
    struct stat info;
    return fstat(((au_audio_writer *)writer)->descriptor, &info) ? -1 : info.st_size;
}

static sf_count_t read_output(void *bytes, sf_count_t count, void *writer) {
    return read(((au_audio_writer *)writer)->descriptor, bytes, (size_t)count);
}

static sf_count_t write_output(const void *bytes, sf_count_t count, void *context) {
    au_audio_writer *writer = context;
    sf_count_t done = 0;
    while (done < count && !writer->failure) {
        ssize_t written = write(writer->descriptor, (const char *)bytes + done, (size_t)(count - done));
        if (written < 0 && errno != EINTR) writer->failure = errno;
        done += AU_MAX(written, 0);
    }
    return done;
}

static void close_writer(void *resource) {
    au_audio_writer *writer = resource;
    if (writer->file) sf_close(writer->file);
    if (writer->descriptor >= 0) close(writer->descriptor);
}

static au_status cannot_write(const au_audio_writer *writer, const char *reason) {
    return au_fail("%s: cannot write: %s", writer->output.path, writer->failure ? strerror(writer->failure) : reason);
}

static au_status create(au_arena *arena, const char *path, int rate, int channels, int format,
                        au_audio_writer **writer) {
    static SF_VIRTUAL_IO functions = {size_output, seek_output, read_output, write_output, tell_output};
    AU_ALLOC(arena, *writer, 1);
    AU_TRY(au_output_begin(arena, path, &(*writer)->output));
    (*writer)->descriptor = open((*writer)->output.temporary, O_RDWR | O_CLOEXEC);
    if ((*writer)->descriptor < 0) return cannot_write(*writer, strerror(errno));
    AU_TRY(au_defer(arena, close_writer, *writer));
    (*writer)->file = sf_open_virtual(&functions, SFM_WRITE,
                                      &(SF_INFO){.samplerate = rate, .channels = channels, .format = format}, *writer);
    if (!(*writer)->file) return cannot_write(*writer, sf_strerror(NULL));
    sf_command((*writer)->file, SFC_SET_CLIPPING, NULL, SF_TRUE);
    sf_command((*writer)->file, SFC_SET_ADD_PEAK_CHUNK, NULL, SF_FALSE); /* it holds the time of day */
    return AU_OK;
}

au_status au_audio_create(au_arena *arena, const char *path, int rate, int channels, long frames,
                          au_audio_writer **writer, bool *clips) {
    int format = au_has_suffix(path, ".flac")                                  ? SF_FORMAT_FLAC | SF_FORMAT_PCM_24
                 : au_has_suffix(path, ".aiff") || au_has_suffix(path, ".aif") ? SF_FORMAT_AIFF | SF_FORMAT_FLOAT
                 : !au_has_suffix(path, ".wav")                                ? 0
                 : 4.0 * channels * (double)frames > 4e9                       ? SF_FORMAT_RF64 | SF_FORMAT_FLOAT
                                                                               : SF_FORMAT_WAV | SF_FORMAT_FLOAT;
    if (!format) return au_misuse("%s: expected a name that ends in .wav, .flac or .aiff", path);
    if ((format & SF_FORMAT_TYPEMASK) == SF_FORMAT_AIFF && 4.0 * channels * (double)frames > 2.147e9)
        return au_fail("%s: would take %.1f GB, and AIFF holds 2 GB; write .wav or .flac", path,
                       4e-9 * channels * (double)frames);
    *clips = (format & SF_FORMAT_SUBMASK) != SF_FORMAT_FLOAT;
    return create(arena, path, rate, channels, format, writer);
}

au_status au_audio_create_pcm(au_arena *arena, const char *path, int rate, int channels, au_audio_writer **writer) {
    return create(arena, path, rate, channels, SF_FORMAT_WAV | SF_FORMAT_PCM_16, writer);
}

au_status au_audio_write(au_audio_writer *writer, const float *samples, long count) {
    return sf_writef_float(writer->file, samples, count) == count && !writer->failure
               ? AU_OK
               : cannot_write(writer, sf_strerror(writer->file));
}

au_status au_audio_commit(au_audio_writer *writer) {
    int code = sf_close(writer->file);
    if (close(writer->descriptor) && !writer->failure) writer->failure = errno;
    writer->file = NULL;
    writer->descriptor = -1;
    return code || writer->failure ? cannot_write(writer, sf_error_number(code)) : au_output_commit(&writer->output);
}

typedef struct {
    soxr_t soxr; /* NULL between equal rates */
    int channels;
} resampler;

static void close_resampler(void *soxr) { soxr_delete(soxr); }

au_status au_resampler_open(au_arena *arena, double from, double to, int channels, void **opened) {
    AU_NEW(arena, resampler, r, 1);
    *opened = r;
    r->channels = channels;
    if (from == to) return AU_OK;
    soxr_error_t error = NULL;
    r->soxr = soxr_create(from, to, (unsigned)channels, &error, NULL, NULL, NULL);
    return error ? au_fail("cannot resample from %g to %g Hz: %s", from, to, error)
                 : au_defer(arena, close_resampler, r->soxr);
}

au_status au_resample(void *opened, const float *in, long count, float *out, long room, long *made) {
    const resampler *r = opened;
    size_t done = (size_t)count;
    if (!r->soxr) memcpy(out, in, (size_t)(count * r->channels) * sizeof(float));
    soxr_error_t error = r->soxr ? soxr_process(r->soxr, in, (size_t)count, NULL, out, (size_t)room, &done) : NULL;
    *made = (long)done;
    return error ? au_fail("cannot resample: %s", error) : AU_OK;
}
