/* Whether Auricle made a file. What it holds decides that, since anyone may use its name. */
#ifndef AU_BASE_INTERNAL_OWNERSHIP_H
#define AU_BASE_INTERNAL_OWNERSHIP_H

#include <stdbool.h>

/* True if nothing would be lost by writing to the path: it is free, or an empty file, or a plain file whose first
 * 64 kB hold all the `signatures`, which end with NULL. With no list, only the first two pass. A link is always
 * somebody else's. */
bool au_may_replace(const char *path, const char *const *signatures);

#define AU_SIGNATURES(...) ((const char *const[]){__VA_ARGS__, NULL})

#endif
