/* The grammar of names. An angle is a number in one of these forms, from the surest down:
 *
 *     az30, azimuth_30, 30az      a word that spells it out, before or after
 *     A30, 030a, T030 with P345   a letter
 *     30_-15, 30                  no label, if the name has no other number
 *
 * A reading says which number of a name is the azimuth and which the elevation, and what the decimal marks are. Every
 * reading is tried on all the names at once, and those of the highest rank that fit them all must agree. */
#include "measure/angle_names.h"

#include "base/files.h"
#include "base/text.h"
#include "measure/name_tokens.h"

#include <ctype.h>
#include <string.h>

#define REMEDY "give --names with a pattern such as '*_{az}_{el}', or list the directions with --directions LAYOUT"
#define TAKE_WORDS "take retake redo rep run v copy"

enum { AZIMUTH, ELEVATION, ANGLES };
enum { MAX_OCCURRENCES = 2 }; /* of a label in a name, among which a reading chooses */

typedef struct {
    const char *labels[ANGLES]; /* lists of words; NULL for no elevation, and "" for no label */
    int rank;
} form;

#define AZ "az azi azim azimuth yaw"
#define EL "el ele elev elevation pitch"
static const form FORMS[] = {{{AZ, EL}, 7},   {{AZ, "e"}, 6},     {{"a", EL}, 6}, {{"a", "e"}, 5}, {{"t", "p"}, 5},
                             {{AZ, NULL}, 4}, {{"a t", NULL}, 3}, {{"", ""}, 2},  {{"", NULL}, 1}};
static const char *const SIDES[ANGLES] = {"l r left right cw", "d down below"}; /* after an angle, they may negate it */
static const char *const DECIMAL_MARKS[] = {".,p", ".,", "."};

typedef struct {
    form form;
    bool label_follows;
    int occurrence[ANGLES];
} reading;

/* One angle in all the names. */
typedef struct {
    const au_name_number **numbers; /* [names]; NULL where there is no such angle */
    int count;
} column;

static const au_name_number *find_angle(const au_name_tokens *name, reading r, int angle) {
    const char *labels = r.form.labels[angle];
    if (!*labels) {
        int expected = r.form.labels[ELEVATION] ? 2 : 1;
        const au_name_number *n = name->numbers.count == expected ? name->numbers.items[angle] : NULL;
        /* A word at the number itself names something else, and so does one that comes before the second. */
        bool is_named = n && (n->touches_before && n->sign == AU_UNSIGNED ? true : *n->after || (angle && *n->before));
        bool is_lone_index = n && expected == 1 && *n->before;
        return n && ((!is_named && !is_lone_index) || (n->has_degrees && !angle)) ? n : NULL;
    }
    for (int i = 0, seen = 0; i < name->numbers.count; i++) {
        const au_name_number *n = name->numbers.items[i];
        const char *following = *n->after || n->touches_before ? n->after : n->later;
        if (!au_word_is(r.label_follows ? following : n->before, labels) || seen++ != r.occurrence[angle]) continue;
        bool is_qualified = au_word_is(n->after, SIDES[angle]) || (angle && au_word_is(n->later, SIDES[angle]));
        return is_qualified ? NULL : n;
    }
    return NULL;
}

static bool is_constant(column c) {
    for (int i = 1; i < c.count; i++) {
        if (c.numbers[i]->size != c.numbers[0]->size || c.numbers[i]->sign != c.numbers[0]->sign) return false;
    }
    return true;
}

/* Whether they are whole numbers that run from near 0 in steps of about 1, as those of takes do. */
static bool is_numbering(column c) {
    double highest = 0;
    for (int i = 0; i < c.count; i++) {
        if (c.numbers[i]->sign == AU_MINUS || c.numbers[i]->size != floor(c.numbers[i]->size)) return false;
        highest = fmax(highest, c.numbers[i]->size);
    }
    double lowest = highest;
    for (int i = 0; i < c.count; i++) lowest = fmin(lowest, c.numbers[i]->size);
    return c.count > 1 && highest - lowest < fmin(2 * c.count, 4 + c.count) && highest - lowest < 100;
}

static bool always_has_hyphen(column c) {
    for (int i = 0; i < c.count; i++) {
        if (c.numbers[i]->sign != AU_MAYBE_MINUS && c.numbers[i]->sign != AU_HYPHEN_MINUS) return false;
    }
    return true;
}

typedef enum { IS_MINUS, ONLY_PARTS, IN_DOUBT } hyphen;

/* In az-30_el15 the hyphen is a minus, and in az-30-el--15 it is not. `other` is the other angle, if that has a label
 * of the same kind before it. */
static hyphen judge_hyphen(column c, const column *other, const au_name_tokens *names) {
    if (!always_has_hyphen(c) || (other && !always_has_hyphen(*other))) return IS_MINUS;
    const column both[] = {c, other ? *other : c};
    bool parts = other && names->hyphens_part_fields;
    for (int k = 0; k < AU_COUNT(both); k++) {
        for (int i = 0; i < c.count; i++)
            parts |= both[k].numbers[i]->sign == AU_HYPHEN_MINUS || both[k].numbers[i]->size == 0;
    }
    return parts ? ONLY_PARTS : IN_DOUBT;
}

static bool to_direction(double azimuth, double elevation, au_direction *direction) {
    double up = elevation >= 270 ? elevation - 360 : elevation;
    if (!(fabs(azimuth) <= 360 && fabs(up) <= 90)) return false;
    *direction = au_direction_at(azimuth, up);
    return true;
}

/* With no elevation, any other number that changes might be one. */
static bool has_other_variable(const au_name_tokens *names, column azimuths) {
    double first_sum = 0;
    for (int i = 0; i < azimuths.count; i++) {
        double sum = 0;
        for (int k = 0; k < names[i].numbers.count; k++) {
            const au_name_number *n = names[i].numbers.items[k];
            if (au_word_is(n->before, EL) || au_word_is(n->after, EL)) return true;
            if (n != azimuths.numbers[i] && !au_word_is(n->before, TAKE_WORDS))
                sum += n->size + (n->sign != AU_UNSIGNED);
        }
        if (i && sum != first_sum) return true;
        first_sum = sum;
    }
    return false;
}

/* A letter or a bare number that never changes, or only counts, may as well be a listener or a take. */
static bool is_plausible(reading r, const column *columns, int angles, const au_name_tokens *names) {
    for (int angle = 0; angle < angles; angle++) {
        bool is_parted = r.label_follows && !*columns[angle].numbers[0]->after; /* as the 01 in 2024-03-01_az_30 */
        bool is_spelled = strlen(r.form.labels[angle]) > strlen("a t") && !(is_parted && angle == AZIMUTH);
        bool is_ear_height = angle == ELEVATION && is_constant(columns[angle]) && columns[angle].numbers[0]->size == 0;
        bool is_ring = angle == ELEVATION && r.form.rank == 5 && is_constant(columns[angle]) &&
                       fmod(columns[angle].numbers[0]->size, 5) == 0;
        if (!is_spelled && !is_ear_height && !is_ring && is_numbering(columns[angle])) return false;
    }
    return r.form.labels[ELEVATION] || !has_other_variable(names, columns[AZIMUTH]);
}

/* The readings of the highest rank so far. */
typedef struct {
    au_arena *arena;
    int rank;
    au_directions first, rival; /* the second differs from the first, if there is one that does */
} verdict;

static int first_difference(au_directions a, au_directions b) {
    for (int d = 0; d < a.count; d++) {
        if (au_angle(a.at[d], b.at[d]) > 1e-6) return d;
    }
    return -1;
}

static au_status add_reading(verdict *v, int rank, const column *columns, bool has_elevation, const bool *is_minus) {
    au_directions found = {.count = columns->count};
    AU_ALLOC(v->arena, found.at, found.count);
    for (int i = 0; i < found.count; i++) {
        double angles[ANGLES] = {0};
        for (int angle = 0; angle <= (has_elevation ? ELEVATION : AZIMUTH); angle++) {
            const au_name_number *n = columns[angle].numbers[i];
            bool negative = n->sign == AU_MAYBE_MINUS ? is_minus[angle] : n->sign != AU_UNSIGNED;
            angles[angle] = negative ? -n->size : n->size;
        }
        if (!to_direction(angles[AZIMUTH], angles[ELEVATION], &found.at[i])) return AU_OK;
    }
    if (rank > v->rank) *v = (verdict){v->arena, rank, found};
    if (rank == v->rank && first_difference(v->first, found) >= 0) v->rival = found;
    return AU_OK;
}

static au_status try_reading(verdict *v, reading r, const au_name_tokens *names, int count) {
    AU_SCOPE(scope);
    column columns[ANGLES] = {0};
    int angles = r.form.labels[ELEVATION] ? 2 : 1;
    for (int angle = 0; angle < angles; angle++) {
        columns[angle].count = count;
        AU_NEED(columns[angle].numbers = au_alloc(&scope, (size_t)count, sizeof(void *)));
        for (int i = 0; i < count; i++) {
            columns[angle].numbers[i] = find_angle(&names[i], r, angle);
            if (!columns[angle].numbers[i]) return AU_OK;
        }
    }
    if (!is_plausible(r, columns, angles, names)) return AU_OK;
    bool share_a_style = angles == 2 && !r.label_follows && *r.form.labels[AZIMUTH];
    for (int doubt_is_minus = 0; doubt_is_minus < 2; doubt_is_minus++) {
        bool is_minus[ANGLES] = {0};
        for (int angle = 0; angle < angles; angle++) {
            hyphen h = judge_hyphen(columns[angle], share_a_style ? &columns[!angle] : NULL, names);
            is_minus[angle] = h == IN_DOUBT ? doubt_is_minus : h == IS_MINUS;
        }
        AU_TRY(add_reading(v, r.form.rank, columns, angles == 2, is_minus));
    }
    return AU_OK;
}

/* A later set of marks counts only where it gives a higher rank: 60,20 is two angles, but el15,5 has a fraction. */
static au_status try_marks(verdict *best, const au_list *paths, const char *decimal_marks) {
    AU_SCOPE(scope);
    verdict v = {best->arena};
    AU_NEW(&scope, au_name_tokens, names, paths->count);
    for (int i = 0; i < paths->count; i++) AU_TRY(au_tokenise_name(&scope, paths->items[i], decimal_marks, &names[i]));
    for (int f = 0; f < AU_COUNT(FORMS); f++) {
        for (int follows = 0; follows < 2; follows++) {
            for (int k = 0; k < MAX_OCCURRENCES * MAX_OCCURRENCES; k++) {
                reading r = {FORMS[f], follows, {k % MAX_OCCURRENCES, k / MAX_OCCURRENCES}};
                if (r.form.rank >= v.rank) AU_TRY(try_reading(&v, r, names, paths->count));
            }
        }
    }
    if (v.rank > best->rank) *best = v;
    return AU_OK;
}

static au_status read_names(verdict *v, const au_list *paths) {
    for (int m = 0; m < AU_COUNT(DECIMAL_MARKS); m++) AU_TRY(try_marks(v, paths, DECIMAL_MARKS[m]));
    return AU_OK;
}

/* Names a file that is of another kind than the surest one. */
static au_status explain_failure(const au_list *paths) {
    int highest = 0;
    int lowest = 0;
    int ranks[2] = {-1, 100};
    for (int i = 0; i < paths->count; i++) {
        AU_SCOPE(scope);
        verdict alone = {&scope};
        AU_TRY(read_names(&alone, &(au_list){paths->items + i, 1}));
        highest = alone.rank > ranks[0] ? i : highest;
        lowest = alone.rank < ranks[1] ? i : lowest;
        ranks[0] = AU_MAX(ranks[0], alone.rank);
        ranks[1] = AU_MIN(ranks[1], alone.rank);
    }
    if (ranks[0] > ranks[1])
        return au_fail("%s: its name gives no direction in the way that %s does; rename or remove it, or " REMEDY,
                       (const char *)paths->items[lowest], au_base_name(paths->items[highest]));
    return au_fail(
        "%s: the names in its folder give no directions for sure; name the files like az30_el-15.wav, " REMEDY,
        (const char *)paths->items[0]);
}

static double signed_azimuth(au_direction d) { return remainder(au_azimuth(d), 360) + 0.0; }

au_status au_directions_in_names(au_arena *arena, const au_list *paths, au_directions *directions, bool *is_labelled) {
    verdict v = {arena};
    AU_TRY(read_names(&v, paths));
    *directions = v.first;
    *is_labelled = v.rank > 2;
    if (!v.rank) return explain_failure(paths);
    if (!v.rival.count) return AU_OK;
    int d = first_difference(v.first, v.rival);
    return au_fail("%s: its name may mean azimuth %g and elevation %g, or %g and %g; " REMEDY,
                   (const char *)paths->items[d], signed_azimuth(v.first.at[d]), au_elevation(v.first.at[d]) + 0.0,
                   signed_azimuth(v.rival.at[d]), au_elevation(v.rival.at[d]) + 0.0);
}

typedef struct {
    const char *name;
    double angles[ANGLES], first[ANGLES];
    int different; /* matches with angles of their own, up to 2 */
    long steps;
} matcher;

static bool starts_number(const matcher *m, const char *at, bool after_star) {
    if (at == m->name) return true;
    /* A * takes no part of a number, nor a minus that cannot be a hyphen between fields. */
    bool follows_minus = at[-1] == '-' && (at - 1 == m->name || !isalnum((unsigned char)at[-2]));
    bool splits = isdigit((unsigned char)at[-1]) && isdigit((unsigned char)*at);
    return !splits && !(after_star && follows_minus);
}

static void match(matcher *m, const char *pattern, const char *at, bool after_star) { // NOLINT(misc-no-recursion)
    enum { MAX_STEPS = 1000000 };
    if (m->different > 1 || m->steps++ > MAX_STEPS) return;
    bool is_elevation = !strncmp(pattern, "{el}", 4);
    if (*pattern == '*') {
        for (const char *rest = at; rest == at || rest[-1]; rest++) match(m, pattern + 1, rest, true);
    } else if (is_elevation || !strncmp(pattern, "{az}", 4)) {
        int sign = *at == '+' || *at == 'm' ? 1 : au_minus_length(at);
        if (!isdigit((unsigned char)at[sign]) || !starts_number(m, at, after_star)) return;
        const char *end =
            au_read_digits(at + sign, pattern[4] == ',' || pattern[4] == 'p' ? "." : ".,p", &m->angles[is_elevation]);
        if (sign && *at != '+') m->angles[is_elevation] *= -1;
        match(m, pattern + 4, end, false);
    } else if (*pattern) {
        if (tolower((unsigned char)*pattern) == tolower((unsigned char)*at)) match(m, pattern + 1, at + 1, false);
    } else if (!*at || at == strrchr(m->name, '.')) {
        if (!m->different) memcpy(m->first, m->angles, sizeof m->first);
        m->different +=
            !m->different || m->first[AZIMUTH] != m->angles[AZIMUTH] || m->first[ELEVATION] != m->angles[ELEVATION];
    }
}

au_status au_direction_by_pattern(const char *pattern, const char *path, au_direction *direction, bool *matches) {
    int braces = 0;
    for (const char *at = pattern; *at; at++) braces += *at == '{';
    if (!strstr(pattern, "{az}") || braces != 1 + (strstr(pattern, "{el}") != NULL))
        return au_misuse(
            "--names is '%s', expected a pattern with one {az} and at most one {el}, such as '*_{az}_{el}'", pattern);
    matcher m = {au_base_name(path)};
    match(&m, pattern, m.name, false);
    *matches = m.different > 0;
    if (m.different > 1)
        return au_fail("%s: fits --names '%s' in several ways; spell out more of the name", path, pattern);
    if (!*matches || to_direction(m.first[AZIMUTH], m.first[ELEVATION], direction)) return AU_OK;
    return au_fail("%s: by --names '%s' it has azimuth %g and elevation %g, expected up to 360 and 90", path, pattern,
                   m.first[AZIMUTH], m.first[ELEVATION]);
}

int au_ear_in_name(const char *path) {
    AU_SCOPE(scope);
    au_name_tokens name;
    bool named[2] = {false, false};
    if (au_tokenise_name(&scope, path, "", &name) != AU_OK) return -1;
    for (int i = 0; i < name.words.count; i++) {
        named[0] |= au_word_is(name.words.items[i], "l left");
        named[1] |= au_word_is(name.words.items[i], "r right");
    }
    return named[0] == named[1] ? -1 : named[1];
}

/* The number of a name's take, and the rest of its words and numbers. A name that has none is take 1. */
static double split_take(au_arena *arena, const char *path, au_string *rest) {
    au_name_tokens name;
    double take = 1;
    *rest = (au_string){.arena = arena};
    rest->failed = au_tokenise_name(arena, path, ".", &name) != AU_OK;
    if (rest->failed) return take;
    for (int i = 0; i < name.words.count; i++) {
        if (au_word_is(name.words.items[i], "retake redo")) take = 2;
        if (!au_word_is(name.words.items[i], TAKE_WORDS)) au_append(rest, "%s ", (const char *)name.words.items[i]);
    }
    for (int i = 0; i < name.numbers.count; i++) {
        const au_name_number *n = name.numbers.items[i];
        bool is_copy = i == name.numbers.count - 1 && strstr(au_base_name(path), ").");
        if (is_copy || au_word_is(n->before, TAKE_WORDS))
            take += n->size - !is_copy;
        else
            au_append(rest, "%g ", n->size);
    }
    return take;
}

bool au_is_later_take(const char *first, const char *second) {
    AU_SCOPE(scope);
    au_string rests[2];
    bool is_later = split_take(&scope, second, &rests[1]) > split_take(&scope, first, &rests[0]);
    return is_later && au_string_text(&rests[0]) && au_string_text(&rests[1]) && !strcmp(rests[0].text, rests[1].text);
}
