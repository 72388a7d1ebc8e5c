/* Finds a folder's audio files, gives them their directions, pairs the ears, and chooses among takes. */
#include "measure/audio_folder.h"

#include "base/log.h"
#include "base/text.h"
#include "data/audio.h"
#include "measure/angle_names.h"

#include <stdlib.h>
#include <string.h>

static const double SAME_IN_A_NAME = 1 * AU_DEGREE; /* names round their angles */

/* take2 comes before take10. */
static int in_natural_order(const void *a, const void *b) { return strverscmp(*(char *const *)a, *(char *const *)b); }

static au_status find_audio(au_arena *arena, const char *folder, au_folder_options options, au_list *paths) {
    static const char *const suffixes[] = {".wav", ".flac", ".aif", ".aiff"};
    au_list all = {0};
    for (int i = 0; i < AU_COUNT(suffixes); i++) AU_TRY(au_find_files(arena, folder, suffixes[i], &all));
    if (!all.count)
        return au_fail("%s: is a folder with no audio files, expected a stereo file for each direction", folder);
    qsort(all.items, (size_t)all.count, sizeof(void *), in_natural_order);
    for (int i = 0; i < all.count; i++) {
        bool counts = !options.sweep || !au_same_file(all.items[i], options.sweep);
        if (counts && options.pattern)
            AU_TRY(au_direction_by_pattern(options.pattern, all.items[i], &(au_direction){0}, &counts));
        if (counts) AU_TRY(au_list_add(arena, paths, all.items[i]));
    }
    if (!paths->count && options.pattern)
        return au_fail("%s: no name fits --names '%s'; one is %s", folder, options.pattern, au_base_name(all.items[0]));
    if (!paths->count) return au_fail("%s: holds the sweep alone, expected recordings of it", folder);
    if (options.pattern && paths->count < all.count)
        au_note("%s: --names leaves out %d of its %d files", folder, all.count - paths->count, all.count);
    return AU_OK;
}

/* by_ear: the left ear's files and the right's; or with stereo files, all of them and none. */
static au_status sort_by_ear(au_arena *arena, const au_list *paths, au_list by_ear[2]) {
    int first_channels = 0;
    for (int i = 0; i < paths->count; i++) {
        AU_SCOPE(scope);
        au_audio audio;
        AU_TRY(au_audio_open(&scope, paths->items[i], 0, &audio));
        int ear = audio.channels == 1 ? au_ear_in_name(audio.path) : 0;
        if (audio.channels > 2 || ear < 0 || (i && audio.channels != first_channels))
            return au_fail("%s: has %d channel%s, expected 2 in every file, or 1 in every file with L or R in its name",
                           audio.path, audio.channels, audio.channels > 1 ? "s" : "");
        first_channels = audio.channels;
        AU_TRY(au_list_add(arena, &by_ear[ear], paths->items[i]));
    }
    if (first_channels == 2 || (by_ear[0].count && by_ear[1].count)) return AU_OK;
    return au_fail("%s: is one ear's, and no file in its folder is the other's", (const char *)paths->items[0]);
}

static bool are_all_among(au_directions some, au_directions others) {
    for (int d = 0; d < some.count; d++) {
        if (au_angle(some.at[d], others.at[au_nearest(others, some.at[d])]) > SAME_IN_A_NAME) return false;
    }
    return true;
}

/* A list of the same directions in another order leaves the names right. Any other list is meant to replace them. */
static au_status reconcile(const au_list *paths, au_directions named, bool is_labelled, au_directions listed,
                           au_directions *directions) {
    int differing = 0;
    while (differing < AU_MIN(named.count, listed.count) &&
           au_angle(named.at[differing], listed.at[differing]) <= SAME_IN_A_NAME)
        differing++;
    bool agree = differing == named.count && differing == listed.count;
    bool same_set = are_all_among(named, listed) && are_all_among(listed, named);
    *directions = same_set && !agree ? named : listed;
    if (same_set && !agree)
        au_note("%s: --directions has the directions of the names in another order, so the names count",
                (const char *)paths->items[AU_MIN(differing, paths->count - 1)]);
    if (same_set || !is_labelled || named.count != listed.count) return AU_OK;
    return au_fail(
        "%s: the names and the list disagree: this name says azimuth %g and elevation %g, and --directions has "
        "%g and %g in its place; leave the list out, or rename the files",
        (const char *)paths->items[differing], au_azimuth(named.at[differing]), au_elevation(named.at[differing]) + 0.0,
        au_azimuth(listed.at[differing]), au_elevation(listed.at[differing]) + 0.0);
}

static au_status find_directions(au_arena *arena, const char *folder, const au_list *paths, au_folder_options options,
                                 au_directions *directions) {
    au_directions named = {.count = paths->count};
    bool is_labelled = true;
    au_status status = AU_OK;
    if (options.pattern) {
        AU_ALLOC(arena, named.at, named.count);
        for (int i = 0; i < named.count; i++)
            AU_TRY(au_direction_by_pattern(options.pattern, paths->items[i], &named.at[i], &(bool){false}));
    } else {
        status = au_directions_in_names(arena, paths, &named, &is_labelled);
    }
    *directions = options.listed.count ? options.listed : named;
    if (!options.listed.count) return status;
    if (status == AU_OK) AU_TRY(reconcile(paths, named, is_labelled, options.listed, directions));
    if (directions->count == paths->count) return AU_OK;
    return au_fail("%s: has %d audio files, and --directions has %d", folder, paths->count, directions->count);
}

/* Of several takes of a direction, the last counts. */
static au_status add_file(au_arena *arena, const char *path, int ear, au_direction direction, au_list *files,
                          au_list *warnings) {
    au_direction_files *entry = NULL;
    for (int i = 0; i < files->count && !entry; i++) {
        au_direction_files *other = files->items[i];
        if (au_dot(other->direction, direction) > cos(AU_SAME_DIRECTION)) entry = other;
    }
    if (!entry) {
        AU_TRY(au_list_add(arena, files, entry = au_alloc(arena, 1, sizeof *entry)));
        entry->direction = direction;
    }
    const char *held = entry->paths[ear];
    bool replaces = !held || au_is_later_take(held, path);
    bool is_pole = fabs(direction.z) > cos(AU_SAME_DIRECTION); /* a grid may have it at every azimuth */
    if (replaces) entry->paths[ear] = path;
    if (!held || (is_pole && !replaces)) return AU_OK;
    if (!replaces && !au_is_later_take(path, held))
        return au_fail("%s and %s: are both of azimuth %g and elevation %g, and neither is named as a later take; keep "
                       "one, or choose among them with --names",
                       held, path, au_azimuth(direction), au_elevation(direction) + 0.0);
    return au_list_add(arena, warnings,
                       au_format(arena, "%s is a later take of %s, and is used in its place",
                                 au_base_name(entry->paths[ear]), au_base_name(replaces ? held : path)));
}

au_status au_list_recordings(au_arena *arena, const char *folder, au_folder_options options, au_list *files,
                             au_list *warnings) {
    au_list paths = {0};
    au_list by_ear[2] = {0};
    AU_TRY(find_audio(arena, folder, options, &paths));
    AU_TRY(sort_by_ear(arena, &paths, by_ear));
    for (int ear = 0; ear < 2 && by_ear[ear].count; ear++) {
        au_directions directions;
        AU_TRY(find_directions(arena, folder, &by_ear[ear], options, &directions));
        for (int i = 0; i < directions.count; i++)
            AU_TRY(add_file(arena, by_ear[ear].items[i], ear, directions.at[i], files, warnings));
    }
    for (int i = 0; i < files->count && by_ear[1].count; i++) {
        const au_direction_files *entry = files->items[i];
        if (!entry->paths[0] || !entry->paths[1])
            return au_fail("%s: has no file for the %s ear beside it", entry->paths[!entry->paths[0]],
                           entry->paths[0] ? "right" : "left");
    }
    return AU_OK;
}
