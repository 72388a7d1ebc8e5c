/* Words of a command that the user may paste into a shell. */
#ifndef AU_BASE_INTERNAL_SHELL_H
#define AU_BASE_INTERNAL_SHELL_H

#include "base/arena.h"

/* The path as one word, in quotes if it needs them, and never as an option. NULL if memory runs out. */
const char *au_shell_quote(au_arena *arena, const char *path);

#endif
