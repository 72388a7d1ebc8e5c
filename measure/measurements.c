/* Chooses the reader, and then applies the user's remedies, the cleaning and the checks. */
#include "measure/measurements.h"

#include "base/files.h"
#include "base/log.h"
#include "data/audio.h"
#include "data/causality.h"
#include "data/examine.h"
#include "data/layout.h"
#include "data/sofa_raw.h"
#include "measure/audio_responses.h"

#include <string.h>

static bool is_audio(const char *path) {
    AU_SCOPE(scope);
    return !au_has_suffix(path, ".sofa") && !au_is_sofa(path) &&
           (au_has_suffix(path, ".wav") || au_audio_open(&scope, path, 0, &(au_audio){0}) == AU_OK);
}

static au_status read_any(au_arena *arena, const char *path, const char *layout, au_hrtf *hrtf,
                          const char **convention) {
    au_directions directions = {0};
    *convention = "";
    if (!au_is_folder(path) && !is_audio(path)) {
        AU_TRY(au_sofa_read_raw(arena, path, hrtf, convention));
        return layout ? au_misuse("%s: has directions of its own; --directions goes with audio files", path) : AU_OK;
    }
    if (layout) AU_TRY(au_layout(arena, layout, directions, &directions));
    return (au_is_folder(path) ? au_read_stereo_folder : au_read_multichannel)(arena, path, directions, hrtf);
}

/* Whether they are two ears' responses, none of them silent or unset. */
static bool can_be_cleaned(const au_hrtf *hrtf) {
    bool sound = !hrtf->frequencies && hrtf->receivers == 2;
    for (int i = 0; sound && i < 2 * hrtf->directions.count; i++) {
        double energy = au_energy(hrtf, i / 2, i % 2, 0);
        sound = energy > 0 && energy < 1e30;
    }
    return sound;
}

static au_status clean(au_arena *arena, const char *convention, double window_ms, au_hrtf *hrtf, au_cleaning *done,
                       au_list *faults) {
    if (!strcasestr(convention, "Headphone") && can_be_cleaned(hrtf)) {
        AU_TRY(au_keep_direct_sound(arena, window_ms, hrtf, done));
        convention = "SimpleFreeFieldHRIR";
    }
    return au_examine(arena, convention, hrtf, faults);
}

static au_status tell(const au_hrtf *hrtf, const au_cleaning *done, const au_list *faults) {
    if (done->summary && !faults->count) au_note("%s: %s", hrtf->path, done->summary);
    return au_refuse_or_warn(hrtf, faults);
}

au_status au_clean_measurements(au_arena *arena, au_hrtf *hrtf) {
    au_cleaning done = {0};
    au_list faults = {0};
    AU_TRY(au_undo_wrapping(hrtf));
    AU_TRY(clean(arena, "", -1, hrtf, &done, &faults));
    return tell(hrtf, &done, &faults);
}

static au_status read_and_clean(au_arena *arena, const char *path, au_reading reading, au_hrtf *recorded, au_hrtf *hrtf,
                                au_cleaning *done, au_list *faults) {
    const char *convention = NULL;
    *done = (au_cleaning){0};
    AU_TRY(read_any(arena, path, reading.directions, recorded, &convention));
    AU_TRY(au_error_context(au_apply_options(arena, reading.sofa, recorded), path));
    AU_TRY(au_undo_wrapping(recorded));
    *hrtf = *recorded;
    return clean(arena, convention, reading.window_ms, hrtf, done, faults);
}

au_status au_read_measurements(au_arena *arena, const char *path, au_reading reading, au_hrtf *hrtf) {
    au_hrtf recorded;
    au_cleaning done;
    au_list faults = {0};
    AU_TRY(read_and_clean(arena, path, reading, &recorded, hrtf, &done, &faults));
    return tell(hrtf, &done, &faults);
}

au_status au_describe_measurements(au_arena *arena, const char *path, au_reading reading, au_hrtf *recorded,
                                   au_hrtf *hrtf, au_cleaning *done) {
    AU_TRY(read_and_clean(arena, path, reading, recorded, hrtf, done, &hrtf->warnings));
    return hrtf->receivers == 1 ? au_list_add(arena, &hrtf->warnings, AU_ONE_EAR_WARNING) : AU_OK;
}
