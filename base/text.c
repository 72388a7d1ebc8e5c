/* Builds, splits and compares strings, and reads numbers the same way in every locale. */
#include "base/text.h"

#include <ctype.h>
#include <iconv.h>
#include <locale.h>
#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static locale_t plain_locale;
static void make_plain_locale(void) { plain_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0); }

/* Switches this thread to the C locale, and returns the one to restore. */
static locale_t enter_plain_locale(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_plain_locale);
    return uselocale(plain_locale);
}

static bool reserve(au_string *string, size_t extra) {
    if (string->failed) return false;
    if (string->length + extra < string->capacity) return true;
    size_t capacity = 2 * string->capacity + extra + 1;
    char *text = au_alloc(string->arena, capacity, 1);
    string->failed = !text;
    if (!text) return false;
    if (string->length) memcpy(text, string->text, string->length);
    string->text = text;
    string->capacity = capacity;
    return true;
}

__attribute__((format(printf, 2, 0))) static void append_list(au_string *string, const char *format, va_list args) {
    locale_t previous = enter_plain_locale();
    va_list again;
    va_copy(again, args);
    size_t length = (size_t)vsnprintf(NULL, 0, format, args);
    if (reserve(string, length)) {
        vsnprintf(string->text + string->length, length + 1, format, again);
        string->length += length;
    }
    va_end(again);
    uselocale(previous);
}

void au_append(au_string *string, const char *format, ...) {
    va_list args;
    va_start(args, format);
    append_list(string, format, args);
    va_end(args);
}

void au_append_bytes(au_string *string, const void *bytes, size_t count) {
    if (!count || !reserve(string, count)) return;
    memcpy(string->text + string->length, bytes, count);
    string->length += count;
}

char *au_string_text(au_string *string) { return reserve(string, 0) ? string->text : NULL; }

char *au_format(au_arena *arena, const char *format, ...) {
    au_string string = {.arena = arena};
    va_list args;
    va_start(args, format);
    append_list(&string, format, args);
    va_end(args);
    return au_string_text(&string);
}

/* NULL if the bytes are not in that encoding. Updates `size`. */
static char *convert_to_utf8(au_arena *arena, const char *encoding, const char *bytes, size_t *size) {
    size_t left = *size;
    size_t capacity = 2 * left;
    size_t room = capacity;
    char *text = au_alloc(arena, capacity + 1, 1);
    char *in = (char *)bytes;
    char *out = text;
    if (!text) return NULL;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((long)converter == -1) return NULL;
    size_t result = iconv(converter, &in, &left, &out, &room);
    iconv_close(converter);
    if (result == (size_t)-1) return NULL;
    *size = capacity - room;
    return text;
}

char *au_text_utf8(au_arena *arena, const char *bytes, size_t size) {
    size = strnlen(bytes, size);
    char *text = convert_to_utf8(arena, "UTF-8", bytes, &size);
    return text ? text : convert_to_utf8(arena, "ISO-8859-1", bytes, &size);
}

static const char *wide_encoding(const unsigned char *bytes, size_t size) {
    if (size < 2) return NULL;
    if (size >= 4 && !memcmp(bytes, "\xff\xfe\0\0", 4)) return "UTF-32LE";
    if ((bytes[0] == 0xff && bytes[1] == 0xfe) || (bytes[0] && !bytes[1])) return "UTF-16LE";
    if ((bytes[0] == 0xfe && bytes[1] == 0xff) || (!bytes[0] && bytes[1])) return "UTF-16BE";
    return NULL;
}

au_status au_text_decode(au_arena *arena, const char *bytes, size_t size, char **text) {
    static const char *const plain[][2] = {{"\r\n", "\n"},   {"\r", "\n"},    {"\ufeff", ""},  {"\u200b", ""},
                                           {"\u00a0", " "},  {"\u202f", " "}, {"\u2212", "-"}, {"\u201c", "\""},
                                           {"\u201d", "\""}, {"\x1a", ""}};
    const char *encoding = wide_encoding((const unsigned char *)bytes, size);
    if (encoding) bytes = convert_to_utf8(arena, encoding, bytes, &size);
    if (!bytes || memchr(bytes, 0, size)) return au_fail("not a text file; expected UTF-8 or UTF-16");
    AU_NEW(arena, char, out, size + 1);
    *text = out;
    for (size_t at = 0; at < size;) {
        bool special = bytes[at] < ' ' || bytes[at] > '~';
        int found = -1;
        if (special) {
            for (int i = 0; found < 0 && i < AU_COUNT(plain); i++) {
                size_t length = strlen(plain[i][0]);
                if (length <= size - at && !memcmp(bytes + at, plain[i][0], length)) found = i;
            }
        }
        if (found < 0) {
            *out++ = bytes[at++];
            continue;
        }
        if (plain[found][1][0]) *out++ = plain[found][1][0];
        at += strlen(plain[found][0]);
    }
    return AU_OK;
}

char *au_trim(char *text) {
    while (isspace((unsigned char)*text)) text++;
    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1])) length--;
    if (length >= 2 && (text[0] == '"' || text[0] == '\'') && text[length - 1] == text[0] &&
        !memchr(text + 1, text[0], length - 2)) {
        text++;
        length -= 2;
    }
    text[length] = 0;
    return text;
}

au_status au_split(au_arena *arena, const char *text, const char *separators, au_list *pieces) {
    char *rest = au_format(arena, "%s", text);
    AU_NEED(rest);
    while (rest) {
        char *piece = au_trim(strsep(&rest, separators));
        if (*piece) AU_TRY(au_list_add(arena, pieces, piece));
    }
    return AU_OK;
}

bool au_parse_number(const char *text, double *value) {
    if (!*text || text[strspn(text, "0123456789+-.eE")]) return false;
    locale_t previous = enter_plain_locale();
    char *end = NULL;
    *value = strtod(text, &end);
    uselocale(previous);
    return !*end && isfinite(*value);
}

bool au_has_suffix(const char *text, const char *suffix) {
    size_t length = strlen(text);
    size_t tail = strlen(suffix);
    return length >= tail && !strcasecmp(text + length - tail, suffix);
}

int au_edit_distance(const char *a, const char *b) {
    enum { LONGEST = 128 };
    int row[LONGEST + 1];
    int columns = (int)strnlen(b, LONGEST);
    for (int j = 0; j <= LONGEST; j++) row[j] = j;
    for (int i = 0; a[i] && i < LONGEST; i++) {
        int diagonal = row[0]++;
        for (int j = 1; j <= columns; j++) {
            int replace = diagonal + (tolower((unsigned char)a[i]) != tolower((unsigned char)b[j - 1]));
            int insert = AU_MIN(row[j], row[j - 1]) + 1;
            diagonal = row[j];
            row[j] = AU_MIN(replace, insert);
        }
    }
    return row[columns];
}
