/* Cuts a name into words and numbers. A word also ends where a capital follows a small letter. */
#include "measure/name_tokens.h"

#include "base/files.h"
#include "base/text.h"

#include <ctype.h>
#include <string.h>

static bool is_digit(char c) { return isdigit((unsigned char)c); }
static bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }

bool au_word_is(const char *word, const char *choices) {
    for (const char *c = choices; *c; c += *c == ' ') {
        size_t length = strcspn(c, " ");
        if (length == strlen(word) && !strncmp(c, word, length)) return true;
        c += length;
    }
    return false;
}

int au_minus_length(const char *text) {
    static const char *const SIGNS[] = {"-",      "\u2212", "\u2010", "\u2011", "\u2012",
                                        "\u2013", "\u2014", "\ufe63", "\uff0d"};
    for (int i = 0; i < AU_COUNT(SIGNS); i++) {
        if (!strncmp(text, SIGNS[i], strlen(SIGNS[i]))) return (int)strlen(SIGNS[i]);
    }
    return 0;
}

const char *au_read_digits(const char *at, const char *decimal_marks, double *value) {
    for (*value = 0; is_digit(*at); at++) *value = 10 * *value + (*at - '0');
    if (!*at || !strchr(decimal_marks, *at) || !is_digit(at[1])) return at;
    double place = 0.1;
    for (at++; is_digit(*at); at++) {
        *value += place * (*at - '0');
        place /= 10;
    }
    return at;
}

/* Returns where the word ends. */
static const char *read_word(const char *at, char *word) {
    int length = 0;
    do {
        if (length < AU_MAX_WORD) word[length++] = (char)tolower((unsigned char)*at);
        at++;
    } while (is_letter(*at) && !(at[-1] >= 'a' && *at <= 'Z'));
    word[length] = '\0';
    return at;
}

/* Where the minus sign that ends at `end` begins; NULL if none does. */
static const char *minus_before(const char *name, const char *end) {
    for (int length = 1; length <= 3 && end - length >= name; length++) {
        if (au_minus_length(end - length) == length) return end - length;
    }
    return NULL;
}

/* Of what is written from `start` on: digits, or else the word for a minus. A hyphen after a digit only parts. */
static au_name_sign sign_at(const char *name, const char *start, bool is_minus_word) {
    const char *minus = is_minus_word ? start : minus_before(name, start);
    if (!minus) return AU_UNSIGNED;
    if (minus == name) return AU_MINUS;
    if (minus[-1] == '-' && minus - 1 > name && is_letter(minus[-2])) return AU_HYPHEN_MINUS;
    if (*minus != '-' || !isalnum((unsigned char)minus[-1])) return AU_MINUS;
    return is_digit(minus[-1]) ? AU_UNSIGNED : AU_MAYBE_MINUS;
}

/* Takes a unit of degrees off the front of a word. */
static bool drop_degrees(char *word) {
    size_t length = !strncmp(word, "degrees", 7) ? 7 : !strncmp(word, "degree", 6) && word[6] != 'l' ? 6 : 3;
    if (strncmp(word, "deg", 3) != 0) return false;
    memmove(word, word + length, strlen(word + length) + 1);
    return true;
}

/* `next` is the number in the making, and `latest` the one before it, if this word touches that. */
static void take_word(const char *name, const char *start, const char *end, char *word, au_name_number *latest,
                      au_name_number *next) {
    if (latest) {
        latest->has_degrees |= drop_degrees(word);
        strcpy(latest->after, word); // NOLINT(clang-analyzer-security.insecureAPI.strcpy): of one size
    }
    bool touches = is_digit(*end) || (au_minus_length(end) && is_digit(end[au_minus_length(end)]));
    bool follows_label = *next->before;
    if (follows_label && ((au_word_is(word, "m n") && is_digit(*end)) || au_word_is(word, "neg minus"))) {
        next->sign = sign_at(name, start, true);
        return;
    }
    if (!*word || (follows_label && au_word_is(word, "deg pos plus"))) return;
    next->sign = AU_UNSIGNED;
    if (is_digit(*end) && au_word_is(word, "azm azimuthm elm elem elevm elevationm")) {
        word[strlen(word) - 1] = '\0';
        next->sign = AU_MAYBE_MINUS;
    }
    strcpy(next->before, word); // NOLINT(clang-analyzer-security.insecureAPI.strcpy): of one size
    next->touches_before = touches;
}

/* As in az30,el15,100cm. No comma is then a decimal mark. */
static bool commas_separate(const char *name) {
    for (const char *at = strchr(name, ','); at; at = strchr(at + 1, ',')) {
        if (at == name || !is_digit(at[-1]) || !is_digit(at[1])) return true;
    }
    return false;
}

au_status au_tokenise_name(au_arena *arena, const char *path, const char *decimal_marks, au_name_tokens *tokens) {
    char *name = au_format(arena, "%s", au_base_name(path));
    AU_NEED(name);
    char *suffix = strrchr(name, '.');
    if (suffix) *suffix = '\0';
    if (commas_separate(name)) decimal_marks = strchr(decimal_marks, 'p') ? ".p" : ".";
    *tokens = (au_name_tokens){0};
    au_name_number next = {0};
    au_name_number *latest = NULL; /* while nothing has come after it */
    au_name_number *parted = NULL; /* while no word has */
    for (const char *at = name, *start = name; *at; start = at) {
        if (is_digit(*at)) {
            at = au_read_digits(at, decimal_marks, &next.size);
            if (next.sign == AU_UNSIGNED) next.sign = sign_at(name, start, false);
            next.has_degrees = !strncmp(at, "°", strlen("°"));
            if (next.has_degrees) at += strlen("°");
            tokens->hyphens_part_fields |= *at == '-' && is_letter(at[1]);
            AU_TRY(au_list_add(arena, &tokens->numbers, latest = au_clone(arena, &next, sizeof next)));
            parted = latest;
            next = (au_name_number){0};
            continue;
        }
        if (is_letter(*at)) {
            char word[AU_MAX_WORD + 1] = "";
            at = read_word(at, word);
            if (parted && !latest && !is_digit(*at) && !au_minus_length(at)) memcpy(parted->later, word, sizeof word);
            parted = NULL;
            take_word(name, start, at, word, latest, &next);
            AU_TRY(au_list_add(arena, &tokens->words, au_format(arena, "%s", word)));
        } else {
            at++;
        }
        latest = NULL;
    }
    return AU_OK;
}
