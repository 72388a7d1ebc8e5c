/* Quotes file names for a POSIX shell. */
#include "base/internal/shell.h"

#include "base/text.h"

#include <string.h>

static const char PLAIN[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+./:,@%";

const char *au_shell_quote(au_arena *arena, const char *path) {
    au_string word = {.arena = arena};
    const char *quote = *path && !path[strspn(path, PLAIN)] ? "" : "'";
    au_append(&word, "%s%s", quote, *path == '-' ? "./" : "");
    for (; *path; path++) {
        if (*path == '\'')
            au_append(&word, "'\\''");
        else
            au_append_bytes(&word, path, 1);
    }
    au_append(&word, "%s", quote);
    return au_string_text(&word);
}
