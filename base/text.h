/* Strings, and text files as people save them. Numbers are read and written the same way in every locale. */
#ifndef AU_BASE_TEXT_H
#define AU_BASE_TEXT_H

#include "base/arena.h"

#ifdef __cplusplus
extern "C" {
#endif

char *au_format(au_arena *arena, const char *format, ...) AU_PRINTF(2);

/* A growing string. After a failed append `failed` is set and further appends do nothing. */
typedef struct {
    au_arena *arena;
    char *text;
    size_t length, capacity;
    bool failed;
} au_string;

void au_append(au_string *string, const char *format, ...) AU_PRINTF(2);
void au_append_bytes(au_string *string, const void *bytes, size_t count);

/* The text so far, or NULL after a failure. */
char *au_string_text(au_string *string);

/* Decodes UTF-8 or UTF-16, with or without a byte-order mark, to text whose lines end in \n. Typographic
 * spaces, quotes and minus signs become plain ones. Bytes of other encodings pass through, as file names need. */
au_status au_text_decode(au_arena *arena, const char *bytes, size_t size, char **text);
au_status au_text_read(au_arena *arena, const char *path, char **text);

/* Turns up to `size` bytes of UTF-8 or Latin-1 into valid UTF-8. */
char *au_text_utf8(au_arena *arena, const char *bytes, size_t size);

/* In place: drops surrounding white space, then one pair of surrounding quotes. */
char *au_trim(char *text);

/* Splits a copy of `text` at any of `separators`, into trimmed pieces. Empty ones are dropped. */
au_status au_split(au_arena *arena, const char *text, const char *separators, au_list *pieces);

/* True if the whole of `text` is one finite decimal number. */
bool au_parse_number(const char *text, double *value);

bool au_has_suffix(const char *text, const char *suffix); /* in any letter case */
int au_edit_distance(const char *a, const char *b);

#ifdef __cplusplus
}
#endif

#endif
