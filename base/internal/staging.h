/* Where an output is made before it takes its name: a new folder, NAME.MACHINE-PROCESS-COUNT.unfinished, which holds
 * the output and a mark. The mark names the folder, so a user's own folder, or a renamed copy of ours, never passes. */
#ifndef AU_BASE_INTERNAL_STAGING_H
#define AU_BASE_INTERNAL_STAGING_H

#include "base/arena.h"

/* Makes one in `folder`, which is "" or ends with a slash. `contents` is the path for the output, which does not exist
 * yet. The arena removes the folder, and the output if that is still there. Sets no message, only errno. */
bool au_staging_open(au_arena *arena, const char *folder, const char *name, char **contents);

/* An empty folder in $TMPDIR, for plain files, which goes with the arena. */
au_status au_temporary_folder(au_arena *arena, const char **folder);

/* Removes those that dead processes left in `folder`. With its lock `held`, another machine's count as dead too. */
void au_remove_abandoned(const char *folder, bool held);

#endif
