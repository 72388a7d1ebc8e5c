/* Parses INI text through inih, checks it against schemas, and writes it back. */
#include "base/config.h"

#include "base/log.h"

#include <ctype.h>
#include <ini.h>
#include <limits.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

struct au_config_mistake {
    atomic_bool made;
    char message[256];
};

static au_status add_setting(au_config *config, char *name, const char *value, const char *origin) {
    AU_NEED(name && value && origin);
    for (char *c = name; *c; c++) *c = (char)tolower((unsigned char)*c);
    AU_NEW(config->arena, au_setting, setting, 1);
    *setting = (au_setting){.name = name, .value = value, .origin = origin};
    return au_list_add(config->arena, &config->settings, setting);
}

/* inih's line buffer is short and fixed, and it knows no quotes. So it is given each line up to its `=`, and the
 * value is kept aside. */
typedef struct {
    au_config *config;
    const char *path;
    char *rest, *value;
    int line, first_setting;
    au_status status;
} ini_source;

static bool starts_comment(const char *at) { return *at == ';' || *at == '#'; }

/* A quoted value ends at the first like quote that only a comment follows. Within it, a doubled quote stands for one.
 */
static char *without_comment(char *value) {
    value += strspn(value, " \t");
    char quote = *value;
    if (quote == '"' || quote == '\'') {
        for (char *at = value + 1; *at; at++) {
            if (*at != quote) continue;
            const char *rest = at + 1 + strspn(at + 1, " \t");
            if (at[1] == quote) {
                memmove(at, at + 1, strlen(at));
            } else if (!*rest || starts_comment(rest)) {
                *at = 0;
                return value + 1;
            }
        }
    }
    for (char *at = value; *at; at++) {
        if (starts_comment(at) && (at == value || isspace((unsigned char)at[-1]))) *at = 0;
        if (!*at) break;
    }
    return au_trim(value);
}

static char *next_line(char *buffer, int size, void *stream) {
    ini_source *source = stream;
    if (!source->rest || source->status != AU_OK) return NULL;
    char *line = strsep(&source->rest, "\n");
    source->line++;
    line += strspn(line, " \t");
    size_t length = strchr(";#", *line) ? 0 : strcspn(line, "=:");
    bool assigns = length && line[length] && *line != '[';
    source->value = assigns ? without_comment(line + length + 1) : NULL;
    snprintf(buffer, (size_t)size, "%.*s%s\n", (int)AU_MIN(length, (size_t)size - 4), line, assigns ? "=" : "");
    return buffer;
}

static au_status take_line(ini_source *source, const char *section, const char *key) {
    au_config *config = source->config;
    char *trimmed = au_format(config->arena, "%s", section);
    AU_NEED(trimmed);
    char *name = au_format(config->arena, "%s%s%s", au_trim(trimmed), *section ? "." : "", key);
    const char *origin = au_format(config->arena, "%s:%d", source->path, source->line);
    AU_NEED(name && origin);
    if (config->settings.count - source->first_setting > 1000)
        return au_fail("%s: more than 1000 settings; is this a config?", origin);
    for (int i = source->first_setting; i < config->settings.count; i++) {
        const au_setting *earlier = config->settings.items[i];
        if (!strcasecmp(earlier->name, name))
            return au_fail("%s: %s is set twice; it was first set at %s", origin, name, earlier->origin);
    }
    return add_setting(config, name, source->value, origin);
}

static int on_setting(void *user, const char *section, const char *key, const char *value) {
    (void)value;
    ini_source *source = user;
    if (!source->value) return 0;
    source->status = take_line(source, section, key);
    return source->status == AU_OK;
}

au_status au_config_parse(au_config *config, const char *text, const char *path) {
    ini_source source = {config, path, au_format(config->arena, "%s", text), .first_setting = config->settings.count};
    AU_NEED(source.rest);
    int line = ini_parse_stream(next_line, &source, on_setting, &source);
    AU_TRY(source.status);
    return line ? au_fail("%s:%d: expected '[section]' or 'key = value'", path, line) : AU_OK;
}

au_status au_config_read(au_config *config, const char *path) {
    AU_SCOPE(scope);
    char *text = NULL;
    AU_TRY(au_text_read(&scope, path, &text));
    return au_config_parse(config, text, path);
}

au_status au_config_assign(au_config *config, const char *assignment, const char *origin) {
    AU_NEED(assignment);
    char *value = au_format(config->arena, "%s", assignment);
    AU_NEED(value);
    char *name = strsep(&value, "=");
    if (!value || strchr(value, '\n'))
        return au_misuse("%s: found '%s', expected section.key=value on one line", origin, assignment);
    return add_setting(config, au_trim(name), au_trim(value), origin);
}

const au_setting *au_config_find(const au_config *config, const char *name) {
    for (int i = config->settings.count - 1; i >= 0; i--) {
        const au_setting *setting = config->settings.items[i];
        if (!strcmp(setting->name, name)) return setting;
    }
    return NULL;
}

/* The position of `value` among "a|b|c", or -1. */
static int find_choice(const char *choices, const char *value) {
    for (int position = 0;; position++) {
        size_t length = strcspn(choices, "|");
        if (strlen(value) == length && !strncasecmp(choices, value, length)) return position;
        if (!choices[length]) return -1;
        choices += length + 1;
    }
}

static const char *describe_range(au_arena *arena, const au_key *key) {
    switch (key->type) {
    case AU_KEY_INT: return au_format(arena, "a whole number from %.0f to %.0f", key->low, key->high);
    case AU_KEY_REAL: return au_format(arena, "a number from %g to %g", key->low, key->high);
    case AU_KEY_FLAG: return "true or false";
    case AU_KEY_CHOICE: return au_format(arena, "one of %s", key->choices);
    default: return "text";
    }
}

static au_status refuse(const au_setting *setting, const char *expected, const char *hint) {
    AU_NEED(expected);
    return au_fail("%s: %s is '%s', expected %s%s", setting->origin, setting->name, setting->value, expected, hint);
}

static au_status interpret(au_arena *arena, au_setting *setting) {
    const au_key *key = setting->key;
    if (key->type == AU_KEY_TEXT) return AU_OK;
    if (key->type == AU_KEY_INT || key->type == AU_KEY_REAL) {
        double *number = &setting->number;
        bool valid = au_parse_number(setting->value, number) && *number >= key->low && *number <= key->high &&
                     (key->type == AU_KEY_REAL || *number == floor(*number));
        const char *hint =
            strchr(setting->value, ',') ? "; write a decimal point, not a comma, and no thousands separator" : "";
        return valid ? AU_OK : refuse(setting, describe_range(arena, key), hint);
    }
    bool flag = key->type == AU_KEY_FLAG;
    int position = find_choice(flag ? "false|true|no|yes|off|on|0|1" : key->choices, setting->value);
    if (position < 0) return refuse(setting, describe_range(arena, key), "");
    setting->number = flag ? position % 2 : position;
    if (flag) setting->value = position % 2 ? "true" : "false";
    return AU_OK;
}

static const char *after_section(const char *name) {
    const char *dot = strchr(name, '.');
    return dot ? dot + 1 : name;
}

static const char *nearest_key(const au_config *resolved, const char *wrong) {
    const char *nearest = "";
    int shortest = INT_MAX;
    for (int i = 0; i < resolved->settings.count; i++) {
        const char *name = ((const au_setting *)resolved->settings.items[i])->name;
        /* The key counts for more than its section, so that the right key in the wrong section is found. */
        int distance = au_edit_distance(wrong, name) + 3 * au_edit_distance(after_section(wrong), after_section(name));
        if (distance >= shortest) continue;
        shortest = distance;
        nearest = name;
    }
    return nearest;
}

au_status au_config_resolve(au_config *config, const au_key *const *schemas) {
    au_config resolved = {.arena = config->arena};
    AU_NEW(config->arena, struct au_config_mistake, mistake, 1);
    for (; *schemas; schemas++) {
        for (const au_key *key = *schemas; key->name; key++) {
            AU_NEW(config->arena, au_setting, setting, 1);
            *setting = (au_setting){key->name, key->initial, "default", key, 0, mistake};
            AU_TRY(interpret(config->arena, setting));
            AU_TRY(au_list_add(config->arena, &resolved.settings, setting));
        }
    }
    for (int i = 0; i < config->settings.count; i++) {
        const au_setting *given = config->settings.items[i];
        au_setting *setting = (au_setting *)au_config_find(&resolved, given->name);
        if (!setting)
            return au_fail("%s: unknown key %s; the nearest valid key is %s", given->origin, given->name,
                           nearest_key(&resolved, given->name));
        setting->value = given->value;
        setting->origin = given->origin;
        AU_TRY(interpret(config->arena, setting));
    }
    *config = resolved;
    return AU_OK;
}

static struct au_config_mistake *mistake_of(const au_config *config) {
    return config->settings.count ? ((const au_setting *)config->settings.items[0])->mistake : NULL;
}

/* Keeps the message that has just been set, if it is the first. Threads may read a config at once. */
static void note_mistake(const au_config *config) {
    struct au_config_mistake *mistake = mistake_of(config);
    if (mistake && atomic_exchange(&mistake->made, true)) return;
    if (mistake) snprintf(mistake->message, sizeof mistake->message, "%s", au_last_error());
    au_warn("%s", au_last_error());
}

au_status au_config_status(const au_config *config) {
    struct au_config_mistake *mistake = mistake_of(config);
    return mistake && atomic_load(&mistake->made) ? au_fail("%s", mistake->message) : AU_OK;
}

static const au_setting *find_for_code(const au_config *config, const char *name) {
    const au_setting *setting = au_config_find(config, name);
    if (setting) return setting;
    au_set_error("the code reads the config key %s, which no schema has; the nearest is %s", name,
                 nearest_key(config, name));
    note_mistake(config);
    return NULL;
}

double au_config_real(const au_config *config, const char *name) {
    const au_setting *setting = find_for_code(config, name);
    return setting ? setting->number : NAN;
}

int au_config_int(const au_config *config, const char *name) {
    const au_setting *setting = find_for_code(config, name);
    if (!setting) return -1;
    if (setting->key && setting->key->type == AU_KEY_REAL && setting->number != trunc(setting->number)) {
        au_set_error("the code reads %s = %s as a whole number; read it with au_config_real", name, setting->value);
        note_mistake(config);
    }
    return (int)setting->number;
}

bool au_config_flag(const au_config *config, const char *name) {
    const au_setting *setting = find_for_code(config, name);
    return setting && setting->number != 0;
}

const char *au_config_text(const au_config *config, const char *name) {
    const au_setting *setting = find_for_code(config, name);
    return setting ? setting->value : "";
}

bool au_config_is(const au_config *config, const char *name, const char *choice) {
    const au_setting *setting = find_for_code(config, name);
    const au_key *key = setting ? setting->key : NULL;
    if (key && key->type == AU_KEY_CHOICE && find_choice(key->choices, choice) < 0) {
        au_set_error("the code asks whether %s is '%s', which is not one of %s", name, choice, key->choices);
        note_mistake(config);
    }
    return setting && !strcasecmp(setting->value, choice);
}

au_status au_config_set(au_config *config, const char *name, const char *value) {
    AU_NEED(value);
    au_setting *setting = (au_setting *)au_config_find(config, name);
    if (!setting) return au_fail("unknown key %s", name);
    AU_NEED(setting->value = au_format(config->arena, "%s", value));
    return interpret(config->arena, setting);
}

au_status au_config_error(const au_config *config, const char *name, const char *expected) {
    const au_setting *setting = au_config_find(config, name);
    return setting ? refuse(setting, expected, "") : au_fail("unknown key %s", name);
}

static size_t section_length(const au_setting *setting) { return strcspn(setting->name, "."); }

static bool same_section(const au_setting *a, const au_setting *b) {
    return !strncmp(a->name, b->name, section_length(a) + 1);
}

static void write_setting(au_string *out, const au_setting *setting, bool help) {
    if (help) {
        const char *range = describe_range(out->arena, setting->key);
        au_append(out, "# %s (%s)\n", setting->key->help, range ? range : "");
    }
    const char *value = setting->value;
    size_t length = strlen(value);
    bool quoted = strpbrk(value, ";#\"'") ||
                  (length && (isspace((unsigned char)value[0]) || isspace((unsigned char)value[length - 1])));
    const char *quote = quoted ? "\"" : "";
    au_append(out, "%s =%s%s", after_section(setting->name), length ? " " : "", quote);
    for (; *value; value++) au_append(out, "%c%s", *value, *value == '"' ? "\"" : "");
    au_append(out, "%s\n", quote);
}

char *au_config_write(au_arena *arena, const au_config *config, bool help) {
    au_string out = {.arena = arena};
    au_setting *const *settings = (au_setting *const *)config->settings.items;
    for (int i = 0; i < config->settings.count; i++) {
        int first = 0;
        while (!same_section(settings[first], settings[i])) first++;
        if (first < i) continue;
        au_append(&out, "%s[%.*s]\n", i ? "\n" : "", (int)section_length(settings[i]), settings[i]->name);
        for (int j = i; j < config->settings.count; j++) {
            if (same_section(settings[i], settings[j])) write_setting(&out, settings[j], help);
        }
    }
    return au_string_text(&out);
}
