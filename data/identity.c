/* Each file gets two keys, from its name and from its attributes. Files that share either are of one person. */
#include "data/identity.h"

#include "base/files.h"
#include "base/text.h"
#include "data/sofa.h"

#include <ctype.h>
#include <regex.h>
#include <stdlib.h>
#include <string.h>

/* A database may publish one listener at several rates and in several processings, but not in more files than this. */
enum { MAX_FILES_OF_ONE_PERSON = 24 };

/* In lower case. The first group of each pattern is the listener's number. */
static const struct {
    const char *database;  /* how DatabaseName begins */
    const char *file_name; /* such as "dtf b_nh2.sofa" */
    const char *short_name;
} DATABASES[] = {
    {"ari", "^[hd]r?tf[ _a-z]*_nh([0-9]+)", "^nh([0-9]+)$"},
    {"hutubs", "^pp([0-9]+)_hrirs", "^pp([0-9]+)$"},
    {"listen", "^irc_(1[0-9]{3})", "^(1[0-9]{3})$"},
    {"axd", "^p([0-9]{4})_(freefield|raw|windowed)", "^p([0-9]{4})$"},
};

/* HUTUBS measured one person as 22 and 88, and the FABIAN dummy head as 1 and 96. */
static const long HUTUBS_REPEATS[][2] = {{88, 22}, {96, 1}};

static char *lower_case(au_arena *arena, const char *text) {
    char *copy = au_format(arena, "%s", text);
    for (char *c = copy; c && *c; c++) *c = (char)tolower((unsigned char)*c);
    return copy;
}

/* The key of a public database's listener, or 0 if `text` does not match. */
static uint64_t database_key(int database, const char *pattern, const char *text) {
    regex_t expression;
    regmatch_t groups[2];
    if (regcomp(&expression, pattern, REG_EXTENDED)) return 0;
    bool found = !regexec(&expression, text, 2, groups, 0);
    regfree(&expression);
    if (!found) return 0;
    long number = strtol(text + groups[1].rm_so, NULL, 10);
    if (!strcmp(DATABASES[database].database, "hutubs")) {
        for (int i = 0; i < AU_COUNT(HUTUBS_REPEATS); i++) {
            if (number == HUTUBS_REPEATS[i][0]) number = HUTUBS_REPEATS[i][1];
        }
    }
    return au_hash(&number, sizeof number, (uint64_t)database);
}

static au_status key_from_name(const char *path, uint64_t *key) {
    AU_SCOPE(scope);
    char *name = lower_case(&scope, au_base_name(path));
    AU_NEED(name);
    *key = 0;
    for (int i = 0; !*key && i < AU_COUNT(DATABASES); i++) *key = database_key(i, DATABASES[i].file_name, name);
    char *kind = strstr(name, "hrtf");
    if (kind) {
        memmove(kind, kind + 1, strlen(kind));
        *kind = 'd';
    }
    uint64_t folder = au_hash(path, (size_t)(au_base_name(path) - path), 0);
    if (!*key && strstr(name, "dtf")) *key = au_hash(name, strlen(name), folder);
    return AU_OK;
}

static au_status key_from_attributes(const char *path, uint64_t *key) {
    AU_SCOPE(scope);
    const char *attributes[AU_ATTRIBUTES];
    AU_TRY(au_sofa_read_attributes(&scope, path, attributes));
    const char *database = lower_case(&scope, attributes[AU_DATABASE]);
    const char *listener = lower_case(&scope, attributes[AU_LISTENER]);
    AU_NEED(database && listener);
    *key = 0;
    for (int i = 0; !*key && i < AU_COUNT(DATABASES); i++) {
        if (!strncmp(database, DATABASES[i].database, strlen(DATABASES[i].database)))
            *key = database_key(i, DATABASES[i].short_name, listener);
    }
    if (!*key && *database && *listener)
        *key = au_hash(listener, strlen(listener), au_hash(database, strlen(database), 0));
    return AU_OK;
}

/* Files that a tool made from one template all bear its listener's name. So a name is dropped if more files have it
 * than one person has, or if three or more files have it and there is no other. */
static void drop_default_names(uint64_t *keys, int count) {
    for (int i = 0; i < count; i++) {
        uint64_t key = keys[i];
        int sharing = 0;
        if (key) {
            for (int j = i; j < count; j++) sharing += keys[j] == key;
        }
        bool is_default = sharing > MAX_FILES_OF_ONE_PERSON || (sharing == count && count > 2);
        if (is_default) {
            for (int j = i; j < count; j++) keys[j] = keys[j] == key ? 0 : keys[j];
        }
    }
}

static bool share_key(const uint64_t *names, const uint64_t *attributes, int a, int b) {
    bool by_name = names[a] && (names[a] == names[b] || names[a] == attributes[b]);
    bool by_attributes = attributes[a] && (attributes[a] == names[b] || attributes[a] == attributes[b]);
    return by_name || by_attributes;
}

au_status au_identify_people(const char *const *paths, int count, int *people) {
    AU_SCOPE(scope);
    AU_NEW(&scope, uint64_t, names, count);
    AU_NEW(&scope, uint64_t, attributes, count);
    for (int i = 0; i < count; i++) {
        AU_TRY(key_from_name(paths[i], &names[i]));
        AU_TRY(key_from_attributes(paths[i], &attributes[i]));
    }
    drop_default_names(attributes, count);
    for (int i = 0; i < count; i++) {
        people[i] = i;
        for (int j = 0; j < i; j++) {
            if (people[j] == people[i] || !share_key(names, attributes, i, j)) continue;
            int kept = AU_MIN(people[i], people[j]);
            int merged = AU_MAX(people[i], people[j]);
            for (int k = 0; k <= i; k++) people[k] = people[k] == merged ? kept : people[k];
        }
    }
    return AU_OK;
}
