/* Reading a text file: the one part of text.h that needs files, which themselves need strings. */
#include "base/files.h"
#include "base/text.h"

static const size_t LARGEST_TEXT_FILE = (size_t)1 << 30; /* bytes */

au_status au_text_read(au_arena *arena, const char *path, char **text) {
    AU_SCOPE(scope);
    char *bytes = NULL;
    size_t size = 0;
    AU_TRY(au_file_read(&scope, path, LARGEST_TEXT_FILE, &bytes, &size));
    return au_error_context(au_text_decode(arena, bytes, size, text), path);
}
