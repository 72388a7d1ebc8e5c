/* Whose ears a file holds, so that one person never counts as two listeners. */
#ifndef AU_DATA_IDENTITY_H
#define AU_DATA_IDENTITY_H

#include "base/arena.h"

/* people: [count]. For each SOFA file, the index of the first of `paths` that is of the same person. That is told by
 * - the file names of the public databases, which include HUTUBS's two heads that were measured twice;
 * - names in one folder that differ only in "hrtf" and "dtf";
 * - the attributes DatabaseName and ListenerShortName, unless so many files share them that they must be a default. */
au_status au_identify_people(const char *const *paths, int count, int *people);

#endif
