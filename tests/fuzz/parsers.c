/* libFuzzer's entry point for the parser that AU_PARSER names. A refusal is fine; a crash, a leak or a broken
 * promise is not. */
#include "base/config.h"
#include "data/layout_file.h"
#include "data/pose.h"
#include "infer/safetensors.h"
#include "measure/angle_names.h"
#include "measure/measurements.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The engine is not linked, and only writing weights needs it. */
au_status au_read(au_tape *tape, const au_tensor *tensor, float *values) {
    (void)tape;
    (void)tensor;
    (void)values;
    abort();
}

/* What is accepted must be written back so that it reads the same. */
static void parse_config(au_arena *arena, const char *text) {
    static const au_key keys[] = {AU_CHOICE_KEY("model.name", "pinn", "pinn|tcn", ""),
                                  AU_INT_KEY("train.epochs", 1, 1, 1e7, ""),
                                  AU_INT_KEY("pinn.steps", 1, 1, 1e6, ""),
                                  AU_TEXT_KEY("pinn.restarts", "", ""),
                                  AU_TEXT_KEY("pinn.race", "", ""),
                                  AU_FLAG_KEY("pinn.align", false, ""),
                                  AU_REAL_KEY("optimiser.learning_rate", 0, 0, 10, ""),
                                  {0}};
    const au_key *schemas[] = {keys, NULL};
    au_config first = {arena};
    au_config second = {arena};
    if (au_config_parse(&first, text, "fuzz") != AU_OK || au_config_resolve(&first, schemas) != AU_OK) return;
    if (au_config_parse(&second, au_config_write(arena, &first, true), "again") != AU_OK ||
        au_config_resolve(&second, schemas) != AU_OK)
        abort();
    for (const au_key *key = keys; key->name; key++) {
        if (strcmp(au_config_text(&first, key->name), au_config_text(&second, key->name)) != 0) abort();
    }
}

static void parse_table(au_arena *arena, char *text) {
    au_table table;
    if (au_table_parse(arena, text, "fuzz", (au_table_shape){"azimuth|az elevation|el distance", 2}, &table) != AU_OK)
        return;
    for (int i = 0; i < 2 * table.rows; i++) {
        if (!isfinite(table.values[i])) abort();
    }
}

static void parse_poses(au_arena *arena, const char *bytes, size_t size) {
    int file = memfd_create("poses", 0);
    au_pose_reader reader;
    au_pose pose;
    if (write(file, bytes, size) == (ssize_t)size &&
        au_pose_open(arena, au_format(arena, "/proc/self/fd/%d", file), &reader) == AU_OK) {
        for (long row = 0; row <= reader.rows; row++) {
            if (au_pose_next(&reader, &pose) != AU_OK || !isfinite(au_to_head_frame(pose, AU_POSE_AT_REST).direction.x))
                abort();
        }
    }
    close(file);
}

static void check_direction(au_direction d) {
    if (!(fabs(au_dot(d, d) - 1) < 1e-6)) abort();
}

static void parse_layout(au_arena *arena, const char *bytes, size_t size) {
    int file = memfd_create("layout", 0);
    au_directions directions = {0};
    if (write(file, bytes, size) == (ssize_t)size &&
        au_read_layout_file(arena, au_format(arena, "/proc/self/fd/%d", file), 100, &directions) == AU_OK) {
        for (int d = 0; d < directions.count; d++) check_direction(directions.at[d]);
    }
    close(file);
}

static void parse_name(const char *name) {
    AU_SCOPE(scope);
    au_directions directions;
    au_list names = {(void *[]){(void *)name}, 1};
    if (au_directions_in_names(&scope, &names, &directions, &(bool){false}) == AU_OK) check_direction(directions.at[0]);
    (void)au_direction_by_pattern("*{az}_*{el}*", name, &(au_direction){0}, &(bool){false});
    (void)au_is_later_take(name, name);
}

/* A folder of three stereo files, through all the cleaning. The first byte chooses the rate and each file's length; the
 * rest are 8-bit samples, since libsndfile's own parsing is not what is tested. */
static void parse_audio_folder(au_arena *arena, const char *bytes, size_t size) {
    static const char *const names[] = {"az0_el0.wav", "az90_el0.wav", "az270_el45.wav"};
    static const uint32_t rates[] = {4000, 11025, 48000, 192000};
    char folder[] = "/dev/shm/auricle-fuzz-XXXXXX";
    const char *paths[AU_COUNT(names)];
    if (!size || !mkdtemp(folder)) return;
    for (size_t i = 0; i < AU_COUNT(names); i++) {
        uint32_t rate = rates[bytes[0] & 3];
        uint32_t length = (uint32_t)((size - 1) / 3 >> (bytes[0] >> (2 + i) & 1) & ~1UL);
        /* "RIFF", "WAVE", "fmt ": PCM of 2 channels and 8 bits; "data" */
        const uint32_t header[] = {0x46464952, 36 + length, 0x45564157, 0x20746d66, 16,    0x20001,
                                   rate,       2 * rate,    0x80002,    0x61746164, length};
        paths[i] = au_format(arena, "%s/%s", folder, names[i]);
        FILE *file = fopen(paths[i], "wbe");
        if (!file) abort();
        fwrite(header, sizeof header, 1, file);
        fwrite(bytes + 1 + i * ((size - 1) / 3), 1, length, file);
        fclose(file);
    }
    au_hrtf hrtf;
    if (au_read_measurements(arena, folder, AU_USUAL_READING, &hrtf) == AU_OK) {
        for (long n = 0; n < 6L * hrtf.samples; n++) {
            if (!isfinite(hrtf.responses[n])) abort();
        }
    }
    for (size_t i = 0; i < AU_COUNT(names); i++) unlink(paths[i]);
    rmdir(folder);
}

/* Once as it is, and once as a header behind its true length. */
static void parse_weights(au_arena *arena, const char *bytes, size_t size) {
    au_string framed = {.arena = arena};
    au_append_bytes(&framed, &(uint64_t){size}, sizeof(uint64_t));
    au_append_bytes(&framed, bytes, size);
    for (int i = 0; i < 2; i++) {
        au_safetensors file;
        const void *values = NULL;
        if (au_safetensors_parse(arena, i ? framed.text : bytes, i ? framed.length : size, "fuzz", &file) != AU_OK)
            continue;
        (void)au_safetensors_verify(&file, NULL);
        if (au_safetensors_find(&file, "w", 1, &values) == AU_OK &&
            (const char *)values + sizeof(float) > file.values + file.size)
            abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    AU_SCOPE(scope);
    const char *parser = getenv("AU_PARSER");
    const char *bytes = (const char *)data;
    char *text = NULL;
    if (!parser || !strcmp(parser, "weights"))
        parse_weights(&scope, bytes, size);
    else if (!strcmp(parser, "pose"))
        parse_poses(&scope, bytes, size);
    else if (!strcmp(parser, "layout"))
        parse_layout(&scope, bytes, size);
    else if (!strcmp(parser, "audio"))
        parse_audio_folder(&scope, bytes, size);
    else if (au_text_decode(&scope, bytes, size, &text) != AU_OK)
        return 0;
    else if (!strcmp(parser, "name"))
        parse_name(text);
    else if (!strcmp(parser, "table"))
        parse_table(&scope, text);
    else
        parse_config(&scope, text);
    return 0;
}
