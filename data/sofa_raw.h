/* A SOFA file as it is stored, before any check of its data or any cleaning. */
#ifndef AU_DATA_SOFA_RAW_H
#define AU_DATA_SOFA_RAW_H

#include "data/sofa.h"

enum { AU_MAX_RAW_SAMPLES = 1 << 21 }; /* of a response with its room */

/* Each emitter of a measurement becomes a measurement of its own. */
au_status au_sofa_read_raw(au_arena *arena, const char *path, au_hrtf *hrtf, const char **convention);

/* The responses alone, with no directions. */
au_status au_sofa_read_headphones(au_arena *arena, const char *path, au_hrtf *responses);

/* What libmysofa, and so a player, can load of an attribute and of Data.IR. A longer attribute goes on in NAMEPart2,
 * NAMEPart3 and so on. */
enum { AU_MAX_ATTRIBUTE_BYTES = 4000, AU_MAX_PLAYABLE_VALUES = (1 << 28) / 8 };

/* What au_sofa_write would refuse of `count` directions in that form, so that it can be said before the work. */
au_status au_sofa_check_output(const char *path, const au_hrtf *form, int count);

/* As au_sofa_write, with a fixed date, so that the same responses give the same bytes. A run is resumed only on files
 * with the same bytes, and those that Auricle makes for it may have been made again. */
au_status au_sofa_write_undated(const char *path, const au_hrtf *hrtf);

#endif
