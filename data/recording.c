/* Finds and reads recordings: folders of mono and binaural audio with their pose files. */
#include "data/recording.h"

#include "base/text.h"

#include <string.h>

au_status au_clip_open(au_arena *arena, int rate, int pose_count, au_clip *clip) {
    *clip = (au_clip){pose_count, rate / AU_POSE_RATE};
    AU_ALLOC(arena, clip->mono, (long)pose_count * clip->samples_per_pose);
    AU_ALLOC(arena, clip->binaural, 2L * pose_count * clip->samples_per_pose);
    AU_ALLOC(arena, clip->relative_poses, pose_count);
    return AU_OK;
}

static au_status read_poses(au_arena *arena, const char *path, const au_audio *mono, au_recording *r, au_pose **poses) {
    AU_SCOPE(scope);
    au_pose_reader reader;
    AU_NEED(path);
    AU_TRY(au_pose_open(&scope, path, &reader));
    AU_TRY(au_pose_check_length(&reader, mono->path, (double)mono->frames / mono->rate, true));
    AU_ALLOC(arena, *poses, r->pose_count + 1);
    for (long i = 0; i <= r->pose_count; i++) AU_TRY(au_pose_next(&reader, *poses + i));
    r->hash = au_hash(*poses, (size_t)(r->pose_count + 1) * sizeof(au_pose), r->hash);
    return AU_OK;
}

static au_status open_recording(au_arena *arena, const char *folder, int rate, au_recording *r) {
    AU_SCOPE(scope);
    au_audio mono;
    au_audio binaural;
    AU_NEED(r->binaural = au_format(arena, "%sbinaural.wav", folder));
    AU_TRY(au_audio_open(&scope, r->mono, 1, &mono));
    AU_TRY(au_audio_open(&scope, r->binaural, 2, &binaural));
    if (mono.rate != binaural.rate)
        return au_fail("%s is at %d Hz and %s at %d Hz; expected one rate", mono.path, mono.rate, binaural.path,
                       binaural.rate);
    if (mono.frames != binaural.frames)
        return au_fail("%s has %ld samples and %s has %ld; expected one length", mono.path, mono.frames, binaural.path,
                       binaural.frames);
    if (rate && mono.rate != rate)
        return au_fail("%s is at %d Hz, and data.sample_rate is %d; resample one, or set the other", mono.path,
                       mono.rate, rate);
    if (mono.rate % AU_POSE_RATE)
        return au_fail("%s is at %d Hz, expected a multiple of the %d poses a second", mono.path, mono.rate,
                       AU_POSE_RATE);
    r->rate = mono.rate;
    r->pose_count = mono.frames / (mono.rate / AU_POSE_RATE);
    AU_TRY(au_file_hash(r->binaural, &r->hash));
    AU_TRY(read_poses(arena, au_format(&scope, "%stx_positions.txt", folder), &mono, r, &r->poses[0]));
    return read_poses(arena, au_format(&scope, "%srx_positions.txt", folder), &mono, r, &r->poses[1]);
}

au_status au_find_recordings(au_arena *arena, const char *path, int rate, au_list *recordings) {
    au_list files = {0};
    int before = recordings->count;
    if (au_is_folder(path)) AU_TRY(au_find_files(arena, path, "mono.wav", &files));
    for (int i = 0; i < files.count; i++) {
        const char *mono = files.items[i];
        const char *name = au_base_name(mono);
        if (strlen(name) != strlen("mono.wav")) continue;
        AU_NEW(arena, au_recording, r, 1);
        r->mono = mono;
        const char *folder = au_format(arena, "%.*s", (int)(name - mono), mono);
        AU_NEED(folder);
        AU_TRY(open_recording(arena, folder, rate, r));
        AU_TRY(au_list_add(arena, recordings, r));
    }
    return recordings->count > before
               ? AU_OK
               : au_fail("%s: %s; expected one SOFA file, or folders with mono.wav, binaural.wav, tx_positions.txt and "
                         "rx_positions.txt",
                         path, au_exists(path) ? "holds no recordings" : "no such file or folder");
}

au_status au_recording_read(const au_recording *r, long first_pose, const au_clip *clip) {
    AU_SCOPE(scope);
    for (int channels = 1; channels <= 2; channels++) {
        au_audio audio;
        AU_TRY(au_audio_open(&scope, channels == 1 ? r->mono : r->binaural, channels, &audio));
        AU_TRY(au_audio_read(&audio, first_pose * clip->samples_per_pose,
                             (long)clip->pose_count * clip->samples_per_pose,
                             channels == 1 ? clip->mono : clip->binaural));
    }
    for (int t = 0; t < clip->pose_count; t++) {
        long row = AU_CLAMP(first_pose + t + 1, 0, r->pose_count);
        clip->relative_poses[t] = au_to_head_frame(r->poses[0][row], r->poses[1][row]);
    }
    return AU_OK;
}
