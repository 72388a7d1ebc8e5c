/* Which of a folder's audio files hold each direction. */
#ifndef AU_MEASURE_AUDIO_FOLDER_H
#define AU_MEASURE_AUDIO_FOLDER_H

#include "sphere/direction.h"

typedef struct {
    au_direction direction;
    const char *paths[2]; /* of the left and the right ear; the second is NULL if the first has both */
} au_direction_files;

typedef struct {
    au_directions listed; /* in the order of the names; may be none */
    const char *pattern;  /* as --names; or NULL */
    const char *sweep;    /* a file that is no recording; or NULL */
} au_folder_options;

/* files: of au_direction_files. Adds to `warnings` what it has left out. */
au_status au_list_recordings(au_arena *arena, const char *folder, au_folder_options options, au_list *files,
                             au_list *warnings);

#endif
