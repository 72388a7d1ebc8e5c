/* Cuts a name into numbers, each with the word before it and the word after it. */
#include "measure/angle_names.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

enum { MAX_NUMBERS = 16 };

typedef struct {
    const char *at;
    size_t length;
} word;

typedef struct {
    double value;
    word before, after;
} number;

static bool is(word w, const char *choices) {
    for (const char *c = choices; *c; c += strcspn(c, " "), c += *c == ' ') {
        if (strcspn(c, " ") == w.length && !strncasecmp(c, w.at, w.length)) return true;
    }
    return false;
}

static bool is_digit(char c) { return isdigit((unsigned char)c); }
static bool is_letter(char c) { return isalpha((unsigned char)c); }

/* A dot, a comma or a p between digits is a decimal mark. Returns where the number ends. */
static const char *read_digits(const char *at, const char *end, double *value) {
    for (*value = 0; at < end && is_digit(*at); at++) *value = 10 * *value + (*at - '0');
    if (at + 1 >= end || !strchr(".,p", *at) || !is_digit(at[1])) return at;
    double place = 0.1;
    for (at++; at < end && is_digit(*at); at++, place /= 10) *value += place * (*at - '0');
    return at;
}

/* A hyphen is a minus, unless it follows a digit, or hyphens also part the words from the numbers, as in az-30-el-15.
 */
static bool is_minus(const char *name, const char *digits) {
    if (digits == name || digits[-1] != '-') return false;
    if (digits - 1 == name || !isalnum((unsigned char)digits[-2])) return true;
    int parting = 0;
    for (const char *at = name; at[0] && at[1]; at++) parting += is_digit(at[0]) && at[1] == '-' && is_letter(at[2]);
    return !is_digit(digits[-2]) && (!parting || !(strstr(name, "z-") || strstr(name, "i-") || strstr(name, "h-")));
}

static int find_numbers(const char *name, number *numbers) {
    const char *dot = strrchr(name, '.');
    const char *end = dot ? dot : name + strlen(name);
    word latest = {name, 0};
    int count = 0;
    bool negative = false;
    for (const char *at = name; at < end && count < MAX_NUMBERS;) {
        if (is_digit(*at)) {
            negative |= is_minus(name, at);
            numbers[count] = (number){.before = latest, .after = {at, 0}};
            at = read_digits(at, end, &numbers[count].value);
            numbers[count++].value *= negative ? -1 : 1;
            latest.length = 0;
            negative = false;
            continue;
        }
        word w = {at, 0};
        for (; at < end && is_letter(*at); at++) w.length++;
        at += !w.length;
        if (count && w.length && w.at > name && is_digit(w.at[-1])) numbers[count - 1].after = w;
        bool ends_in_minus = is(w, "elm elem azm"); /* as in elm30 */
        w.length -= ends_in_minus;
        negative |= ends_in_minus;
        if (is(w, "m neg minus"))
            negative = true;
        else if (w.length)
            latest = w;
    }
    return count;
}

/* The first number with such a word before it, or with `after`, after it. */
static const number *labelled(const number *numbers, int count, bool after, const char *labels) {
    for (int i = 0; i < count; i++) {
        if (is(after ? numbers[i].after : numbers[i].before, labels)) return &numbers[i];
    }
    return NULL;
}

bool au_direction_in_name(const char *name, au_direction *direction) {
    static const char AZIMUTH[] = "a az azi azim azimuth t yaw";
    static const char ELEVATION[] = "e el ele elev elevation p pitch";
    number numbers[MAX_NUMBERS] = {0};
    int count = find_numbers(name, numbers);
    bool after = count && is(numbers[count - 1].after, "a e az el");
    const number *azimuth = labelled(numbers, count, after, AZIMUTH);
    const number *elevation = labelled(numbers, count, after, ELEVATION);
    if (!azimuth && !elevation &&
        (count == 2 || (count == 1 && (!numbers[0].before.length || is(numbers[0].after, "deg"))))) {
        azimuth = &numbers[0];
        elevation = count == 2 ? &numbers[1] : NULL;
    }
    double up = !elevation ? 0 : elevation->value >= 270 ? elevation->value - 360 : elevation->value;
    if (!azimuth || !(fabs(azimuth->value) <= 360 && fabs(up) <= 90)) return false;
    *direction = au_direction_at(azimuth->value, up);
    return true;
}
