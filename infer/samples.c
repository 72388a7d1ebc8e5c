/* Draws sample listeners into a folder, or into the cache. */
#include "infer/samples.h"

#include "base/files.h"
#include "base/internal/inputs.h"
#include "base/internal/ownership.h"
#include "base/internal/staging.h"
#include "base/log.h"
#include "data/sofa_raw.h"
#include "infer/upsample.h"
#include "kernels/device.h"
#include "prior/sample.h"

#include <string.h>
#include <unistd.h>

#define DATABASE "Auricle samples (synthetic)"

enum { SAMPLER_VERSION = 1 }; /* keys the cache: raise it when the same seed would give other listeners */
enum { MAX_AT_ONCE = 16 };    /* listeners in memory */

static char *sample_path(au_arena *arena, const char *folder, int number) {
    return au_format(arena, "%s/synthetic_%04d.sofa", folder, number);
}

static au_status write_sample(const char *folder, uint64_t seed, int number, au_hrtf hrtf) {
    AU_SCOPE(scope);
    const char *path = sample_path(&scope, folder, number);
    hrtf.attributes[AU_TITLE] = "A synthetic listener: no real person was measured";
    hrtf.attributes[AU_DATABASE] = DATABASE;
    hrtf.attributes[AU_LISTENER] = au_format(&scope, "synthetic %d of seed %llu", number, (unsigned long long)seed);
    hrtf.attributes[AU_LICENSE] = "CC BY-SA 3.0";
    hrtf.attributes[AU_REFERENCES] =
        "The prior was learned from ARI (Majdak, Goupell and Laback 2010), HUTUBS (Brinkmann et al. 2019), SONICOM "
        "(Engel et al. 2023), LISTEN (Warusfel 2003), SADIE (Kearney 2016) and the KU100 (Bernschütz 2013).";
    AU_NEED(path && hrtf.attributes[AU_LISTENER]);
    AU_TRY(au_hrtf_record(&scope, &hrtf, "synthetic, drawn from the shipped model's prior"));
    return au_sofa_write_undated(path, &hrtf);
}

/* The threads draw a listener each. One thread writes them, since netCDF is not thread-safe. */
static au_status draw_together(const au_sampler *sampler, const char *folder, uint64_t seed, const int *numbers,
                               int count) {
    au_arena arenas[MAX_AT_ONCE] = {0};
    au_hrtf drawn[MAX_AT_ONCE];
    char failure[256] = "";
#pragma omp parallel for
    for (int i = 0; i < count; i++) {
        au_rng rng = au_rng_for(seed, "sample listener", (uint64_t)numbers[i]);
        au_keep_failure(au_draw_listener(&arenas[i], sampler, rng, &drawn[i]), failure, sizeof failure);
    }
    au_status status = *failure ? au_fail("%s", failure) : AU_OK;
    for (int i = 0; i < count; i++) {
        if (status == AU_OK) status = write_sample(folder, seed, numbers[i], drawn[i]);
        au_arena_free(&arenas[i]);
    }
    return status;
}

static au_status draw(const char *folder, uint64_t seed, const int *numbers, int count) {
    AU_SCOPE(scope);
    au_upsampling shipped = {.device = "cpu"};
    au_sampler sampler;
    AU_TRY(au_upsampling_load(&scope, &shipped));
    if (!shipped.model->type->open_sampler) return au_fail("the shipped model has no prior to draw from");
    AU_TRY(shipped.model->type->open_sampler(shipped.model, &scope, &sampler));
    int step = AU_MIN(au_threads(), MAX_AT_ONCE);
    for (int first = 0; first < count; first += step) {
        au_progress("drawing listeners", first, count);
        AU_TRY(draw_together(&sampler, folder, seed, numbers + first, AU_MIN(step, count - first)));
    }
    au_progress("drawing listeners", count, count);
    return AU_OK;
}

au_status au_write_samples(const char *folder, int count, uint64_t seed) {
    AU_SCOPE(scope);
    au_output output;
    AU_NEW(&scope, int, numbers, count);
    for (int i = 0; i < count; i++) numbers[i] = i + 1;
    AU_TRY(au_output_begin_folder(&scope, folder, &output));
    AU_TRY(draw(output.temporary, seed, numbers, count));
    return au_output_commit(&output);
}

/* A folder of the cache that is named after all that the listeners depend on, or else a temporary one. */
static au_status open_folder(au_arena *arena, const char *setting, const char **folder) {
    au_cache cache = au_cache_open(arena, setting);
    if (cache.folder) {
        const char *weights = au_installed_path(arena, AU_SHIPPED_MODEL);
        uint64_t hash = 0;
        AU_NEED(weights);
        AU_TRY(au_file_hash(weights, &hash));
        AU_NEED(*folder =
                    au_format(arena, "%s/samples-%d-%016llx", cache.folder, SAMPLER_VERSION, (unsigned long long)hash));
        if (au_make_folders(*folder) == AU_OK && !access(*folder, W_OK)) return AU_OK;
        au_warn("%s: cannot be written to, so the sample listeners are not cached", *folder);
    }
    return au_temporary_folder(arena, folder);
}

bool au_is_sample(const char *path) {
    AU_SCOPE(scope);
    const char *attributes[AU_ATTRIBUTES];
    return au_sofa_read_attributes(&scope, path, attributes) == AU_OK && !strcmp(attributes[AU_DATABASE], DATABASE);
}

au_status au_cached_samples(au_arena *arena, const char *cache, int count, au_list *files) {
    const char *folder = NULL;
    int missing = 0;
    AU_NEW(arena, int, numbers, count);
    AU_TRY(open_folder(arena, cache, &folder));
    for (int number = 1; number <= count; number++) {
        const char *path = sample_path(arena, folder, number);
        AU_TRY(au_list_add(arena, files, path));
        if (au_is_sample(path)) continue;
        if (!au_may_replace(path, AU_SIGNATURES(DATABASE)))
            return au_fail("%s: lies in the cache, but is not a sample listener; move or remove it", path);
        au_release_input(path);
        numbers[missing++] = number;
    }
    return missing ? draw(folder, 1, numbers, missing) : AU_OK;
}
