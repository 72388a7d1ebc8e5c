/* A file's name as words and numbers. */
#ifndef AU_MEASURE_NAME_TOKENS_H
#define AU_MEASURE_NAME_TOKENS_H

#include "base/arena.h"

enum { AU_MAX_WORD = 15 }; /* letters that are kept of a word */

typedef enum {
    AU_UNSIGNED,
    AU_MINUS,       /* beyond doubt, as in el_-15, el−15 and el_m15 */
    AU_MAYBE_MINUS, /* one hyphen or an m straight after a word, as in el-15 and elm15 */
    AU_HYPHEN_MINUS /* such a hyphen and then a minus, as in el--15 */
} au_name_sign;

typedef struct {
    double size; /* without the sign */
    au_name_sign sign;
    char before[AU_MAX_WORD + 1]; /* the word since the last number, in lower case; may be empty */
    char after[AU_MAX_WORD + 1];  /* the word that touches its end, without "deg" */
    char later[AU_MAX_WORD + 1];  /* the word that stands alone after it */
    bool touches_before, has_degrees;
} au_name_number;

typedef struct {
    au_list numbers, words;   /* of au_name_number; and of texts in lower case, in the name's order */
    bool hyphens_part_fields; /* a hyphen stands between a digit and a letter */
} au_name_tokens;

/* Of a path's last part, without its suffix. `decimal_marks` are the characters that may be one, between digits. */
au_status au_tokenise_name(au_arena *arena, const char *path, const char *decimal_marks, au_name_tokens *tokens);

/* The bytes of the minus sign that a text begins with, in any of its typographic forms; 0 if there is none. */
int au_minus_length(const char *text);

/* Reads digits, with a fraction after one of the marks. Returns where they end. */
const char *au_read_digits(const char *at, const char *decimal_marks, double *value);

/* Whether a word is among those of a list with spaces. */
bool au_word_is(const char *word, const char *choices);

#endif
