/* INI configuration, checked against schemas. Keys are named "section.key". */
#ifndef AU_BASE_CONFIG_H
#define AU_BASE_CONFIG_H

#include "base/text.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { AU_KEY_INT, AU_KEY_REAL, AU_KEY_FLAG, AU_KEY_CHOICE, AU_KEY_TEXT } au_key_type;

/* A schema is an array of these that ends with {0}. */
typedef struct {
    const char *name;
    au_key_type type;
    const char *initial;
    const char *help;
    double low, high;    /* of a number */
    const char *choices; /* "a|b|c" */
    bool may_change;     /* on resuming a run */
} au_key;

#define AU_INT_KEY(key, value, minimum, maximum, ...) \
    { .name = (key), .type = AU_KEY_INT, .initial = #value, .low = (minimum), .high = (maximum), .help = __VA_ARGS__ }
#define AU_REAL_KEY(key, value, minimum, maximum, ...) \
    { .name = (key), .type = AU_KEY_REAL, .initial = #value, .low = (minimum), .high = (maximum), .help = __VA_ARGS__ }
#define AU_FLAG_KEY(key, value, ...) \
    { .name = (key), .type = AU_KEY_FLAG, .initial = #value, .help = __VA_ARGS__ }
#define AU_CHOICE_KEY(key, value, options, ...) \
    { .name = (key), .type = AU_KEY_CHOICE, .initial = (value), .choices = (options), .help = __VA_ARGS__ }
#define AU_TEXT_KEY(key, value, ...) \
    { .name = (key), .type = AU_KEY_TEXT, .initial = (value), .help = __VA_ARGS__ }

typedef struct {
    const char *name, *value;
    const char *origin; /* "file:line", or the option that set it */
    const au_key *key;
    double number;
    struct au_config_mistake *mistake; /* shared by a resolved config's settings; see au_config_status */
} au_setting;

/* Settings as they were given, in order; after au_config_resolve, one for each key of the schemas. */
typedef struct {
    au_arena *arena;
    au_list settings;
} au_config;

au_status au_config_parse(au_config *config, const char *text, const char *path);
au_status au_config_read(au_config *config, const char *path);

/* Adds "section.key=value", which overrides what came before. */
au_status au_config_assign(au_config *config, const char *assignment, const char *origin);

/* The latest setting of that name, or NULL. */
const au_setting *au_config_find(const au_config *config, const char *name);

/* Checks every setting and fills in defaults. `schemas` ends with NULL. */
au_status au_config_resolve(au_config *config, const au_key *const *schemas);

/* For a resolved config. To ask for a key that is in no schema, or for a choice that the key does not have, is a
 * mistake in the code. The call then warns, and returns NaN, -1, false or "". From then on au_config_status fails. So
 * it does after au_config_int has been asked for a fraction. */
double au_config_real(const au_config *config, const char *name);
int au_config_int(const au_config *config, const char *name); /* of a choice, its position */
bool au_config_flag(const au_config *config, const char *name);
const char *au_config_text(const au_config *config, const char *name);
bool au_config_is(const au_config *config, const char *name, const char *choice);

/* Fails with the first such mistake, and the name that was probably meant. */
au_status au_config_status(const au_config *config);

/* Changes one value of a resolved config. */
au_status au_config_set(au_config *config, const char *name, const char *value);

/* Fails with where the key was set, its value, and what was expected of it. */
au_status au_config_error(const au_config *config, const char *name, const char *expected);

/* A resolved config as an INI file; with `help`, each key's meaning and range stand above it. */
char *au_config_write(au_arena *arena, const au_config *config, bool help);

#ifdef __cplusplus
}
#endif

#endif
