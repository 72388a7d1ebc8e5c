/* Does one job through the public C functions, for test_one_path.py: jobs JOB ARGUMENT... */
#include "auricle_arrays.h"
#include "auricle_training.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void check(int status) {
    if (!status) return;
    fprintf(stderr, "%s\n", au_last_error());
    exit(1);
}

static au_hrtf_arrays read_listener(const char *path) {
    au_hrtf_arrays hrtf;
    check(au_arrays_read(path, NULL, &hrtf));
    return hrtf;
}

/* "shipped", a method's name or a model's path. */
static au_trained *load(const char *name) {
    au_trained *model = NULL;
    if (strchr(name, '/') || !strcmp(name, "shipped"))
        check(au_load(strchr(name, '/') ? name : NULL, NULL, &model));
    else
        check(au_load_method(name, NULL, &model));
    return model;
}

/* IN LAYOUT OUT */
static void subsample(char **words) {
    au_hrtf_arrays dense = read_listener(words[0]);
    au_hrtf_arrays sparse;
    check(au_arrays_subsample(&dense, &(au_grid){words[1]}, &sparse));
    check(au_arrays_write(&sparse, words[2]));
}

/* MODEL IN GRID OUT */
static void upsample(char **words) { check(au_upsample_file(load(words[0]), words[1], words[2], words[3])); }

/* IN WINDOW OUT, by the nearest measurement to cube20 */
static void upsample_windowed(char **words) {
    au_hrtf_arrays sparse;
    au_hrtf_arrays dense;
    check(au_arrays_read(words[0], &(au_read_options){.window_ms = strtod(words[1], NULL)}, &sparse));
    check(au_arrays_upsample_with(load("nearest"), &sparse, &(au_grid){"cube20"}, NULL, &dense));
    check(au_arrays_write(&dense, words[2]));
}

/* IN FORM OUT, at 44100 Hz and with the diffuse field equalised */
static void convert(char **words) {
    au_hrtf_arrays hrtf = read_listener(words[0]);
    au_hrtf_arrays finished;
    check(au_arrays_finish(&hrtf, 44100, 0, 1, NULL, &finished));
    check(au_arrays_write_as(&finished, words[1], words[2]));
}

/* REFERENCE ESTIMATE EXCLUDED, in Tsui's form */
static void evaluate(char **words) {
    au_hrtf_arrays reference = read_listener(words[0]);
    au_hrtf_arrays estimate = read_listener(words[1]);
    char *json = NULL;
    check(
        au_arrays_evaluate_with(&reference, &estimate, &(au_evaluate_options){&(au_grid){words[2]}, .tsui = 1}, &json));
    puts(json);
}

/* IN */
static void inspect(char **words) {
    char *json = NULL;
    check(au_inspect_file(words[0], NULL, &json));
    puts(json);
}

/* HAVE, for two more directions */
static void suggest(char **words) {
    double directions[2][2];
    check(au_suggest_layout(load("shipped"), &(au_grid){words[0]}, 2, (double *)directions));
    for (int d = 0; d < 2; d++) printf("%g %g\n", directions[d][0], directions[d][1]);
}

/* FOLDER, for one listener of seed 5 */
static void sample(char **words) { check(au_sample_listeners(words[0], 1, 5)); }

/* FOLDER, for a kit of 7 directions */
static void measure(char **words) { check(au_write_measuring_kit(words[0], 7, NULL)); }

/* IN NAMES SWEEP OUT, with the ears balanced */
static void deconvolve(char **words) {
    au_hrtf_arrays hrtf;
    au_hrtf_arrays converted;
    check(au_arrays_read_with(words[0], NULL, &(au_recording_options){words[1], words[2], 1}, &hrtf));
    check(au_arrays_convert(&hrtf, &(au_output_options){.length = 256}, &converted));
    check(au_arrays_write(&converted, words[3]));
}

/* MODEL GRID OUT */
static void extract(char **words) {
    au_hrtf_arrays hrtf;
    check(au_arrays_extract(words[0], &(au_extract_options){&(au_grid){words[1]}}, &hrtf));
    check(au_arrays_write(&hrtf, words[2]));
}

/* MODEL OUT */
static void export(char **words) { check(au_export_model(load(words[0]), words[1])); }

/* CONFIG DATA OUT SETTING... */
static void train(char **words) {
    au_training training = {words[0], (const char *[]){words[1], NULL}, .set = (const char *const *)words + 3,
                            .out = words[2]};
    check(au_train_model(&training, NULL));
}

enum { FRAMES = 8820 };
static const float SOURCE[7] = {1, -1, 0, 0, 0, 0, 1};

/* LISTENER|MODEL, for FRAMES floats at 44100 Hz on standard input */
static void render(char **words) {
    static float mono[FRAMES];
    static float stereo[2 * FRAMES];
    int is_listener = strstr(words[0], ".sofa") != NULL;
    au_hrtf_arrays hrtf = is_listener ? read_listener(words[0]) : (au_hrtf_arrays){0};
    check(fread(mono, sizeof mono, 1, stdin) != 1);
    check(au_arrays_render(is_listener ? NULL : load(words[0]), is_listener ? &hrtf : NULL, mono, FRAMES, 44100,
                           &(au_path){1, SOURCE}, NULL, stereo));
    fwrite(stereo, sizeof stereo, 1, stdout);
}

/* LISTENER RATE, for FRAMES floats on standard input. The output is without the stream's latency. */
static void stream(char **words) {
    static float mono[FRAMES];
    static float stereo[2 * FRAMES];
    au_stream *opened = NULL;
    check(fread(mono, sizeof mono, 1, stdin) != 1);
    check(au_stream_open_sofa(words[0], (int)strtol(words[1], NULL, 10), &opened));
    au_stream_render(opened, mono, FRAMES, SOURCE, NULL, stereo);
    long latency = au_stream_latency(opened);
    fwrite(stereo + 2 * latency, 2 * sizeof(float), (size_t)(FRAMES - latency), stdout);
}

int main(int count, char **words) {
    static const struct {
        const char *name;
        void (*run)(char **);
    } jobs[] = {{"subsample", subsample}, {"upsample", upsample}, {"convert", convert},
                {"evaluate", evaluate},   {"inspect", inspect},   {"suggest", suggest},
                {"sample", sample},       {"measure", measure},   {"deconvolve", deconvolve},
                {"extract", extract},     {"export", export},     {"train", train},
                {"render", render},       {"stream", stream},     {"upsample_windowed", upsample_windowed}};
    for (size_t i = 0; i < sizeof jobs / sizeof *jobs; i++) {
        if (count < 3 || strcmp(words[1], jobs[i].name) != 0) continue;
        jobs[i].run(words + 2);
        return 0;
    }
    return 2;
}
