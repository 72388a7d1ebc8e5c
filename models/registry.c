/* The built-in model types, and those that programs and plug-ins register. */
#include "models/registry.h"

#include "models/anygrid/anygrid.h"
#include "models/anygrid/v1/anygrid.h"
#include "models/field/field.h"
#include "models/internal/compatibility.h"
#include "models/pinn/pinn.h"
#include "models/plugin.h"
#include "models/restorer/restorer.h"
#include "models/srgan/srgan.h"
#include "models/tcn/tcn.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_ADDED = 256, MAX_NAME = 63, MAX_LOSSES = 8 };

static const au_model_type *const BUILT_IN[] = {&au_srgan_type, &au_restorer_type,   &au_pinn_type,   &au_field_type,
                                                &au_tcn_type,   &au_anygrid_v1_type, &au_anygrid_type};
static char names[(AU_COUNT(BUILT_IN) + MAX_ADDED) * (MAX_NAME + 1)] = "srgan|restorer|pinn|field|tcn|anygrid|anygrid2";

/* Newest first. One that has been replaced stays, since a model that is open may point to it. */
static struct added_type {
    const au_model_type *given;
    au_model_type completed; /* with the defaults for what it left out */
    bool is_of_0_3;
    const char *origin;
    struct added_type *older;
} * added;
static int added_names;

const char *au_model_type_names(void) { return names; }

static const struct added_type *find_added(const char *name) {
    const struct added_type *entry = added;
    while (entry && strcasecmp(name, entry->completed.name) != 0) entry = entry->older;
    return entry;
}

const au_model_type *au_find_model_type(const char *name) {
    for (int i = 0; i < AU_COUNT(BUILT_IN); i++) {
        if (!strcasecmp(name, BUILT_IN[i]->name)) return BUILT_IN[i];
    }
    const struct added_type *entry = find_added(name);
    return entry ? &entry->completed : NULL;
}

bool au_was_compiled_for_0_3(const au_model_type *type) {
    for (const struct added_type *entry = added; entry; entry = entry->older) {
        if (type == &entry->completed) return entry->is_of_0_3;
    }
    return false;
}

/* Such names go into JSON and INI files as they are. `also` lists any other characters that may occur. */
static bool is_plain_name(const char *name, const char *also) {
    size_t length = name ? strlen(name) : 0;
    for (size_t i = 0; i < length; i++) {
        if (!strchr("abcdefghijklmnopqrstuvwxyz0123456789_", name[i]) && !strchr(also, name[i])) return false;
    }
    return length > 0 && length <= MAX_NAME;
}

static au_status check_required(const au_model_type *type) {
    const struct {
        const char *field;
        bool present;
    } required[] = {{"losses", type->losses},       {"score_name", type->score_name}, {"build", type->build},
                    {"load_data", type->load_data}, {"train_step", type->train_step}, {"validate", type->validate}};
    for (int i = 0; i < AU_COUNT(required); i++) {
        if (!required[i].present) return au_fail("it has no %s, which every model needs", required[i].field);
    }
    if (!type->ports != !type->predict) return au_fail("it has one of ports and predict, which go together");
    if (!is_plain_name(type->score_name, ""))
        return au_fail("its score_name is not of lower-case letters, digits and _");
    for (int i = 0; type->losses[i]; i++) {
        if (i == MAX_LOSSES || !is_plain_name(type->losses[i], ""))
            return au_fail("its losses must be up to %d names of lower-case letters, digits and _, then NULL",
                           MAX_LOSSES);
        const char *taken[] = {type->score_name, "epoch", "seconds", "learning_rate"};
        for (int j = 0; j < AU_COUNT(taken); j++) {
            if (!strcmp(type->losses[i], taken[j]))
                return au_fail("its loss %s has the name of another field of metrics.jsonl", taken[j]);
        }
    }
    return AU_OK;
}

static au_status check_keys(const au_key *keys) {
    for (const au_key *key = keys; key && key->name; key++) {
        if (!is_plain_name(key->name, ".") || !strchr(key->name, '.') || !key->initial || !key->help)
            return au_fail("its key '%s' needs a lower-case name of the form section.key, a default and a help text",
                           key->name);
        bool taken = !strcmp(key->name, "model.name");
        for (const au_key *other = au_common_keys; other->name; other++) taken |= !strcmp(other->name, key->name);
        for (const au_key *other = keys; other < key; other++) taken |= !strcmp(other->name, key->name);
        if (taken) return au_fail("its key %s is there twice, or is one that every model has", key->name);
    }
    return AU_OK;
}

au_status au_register_from(const au_model_type *type, size_t size, const char *origin) {
    static const au_key NO_KEYS[] = {{0}};
    if (!type || !is_plain_name(type->name, ""))
        return au_fail("a model type needs a name of up to %d lower-case letters, digits and _", MAX_NAME);
    const struct added_type *earlier = find_added(type->name);
    bool replaces = earlier && origin && earlier->origin && !strcmp(origin, earlier->origin);
    if (earlier && earlier->given == type && !replaces) return AU_OK;
    if (au_find_model_type(type->name) && !replaces) return au_fail("there is already a model named %s", type->name);
    if (!replaces && added_names == MAX_ADDED) return au_fail("at most %d model types can be added", MAX_ADDED);
    if (size < AU_COMPATIBLE_TYPE_SIZE || size > sizeof *type)
        return au_fail("the model %s was built with the headers of another version of Auricle", type->name);
    au_model_type completed = {0};
    memcpy(&completed, type, size);
    if (check_required(&completed) != AU_OK || check_keys(type->keys) != AU_OK)
        return au_fail("the model %s cannot be used: %s", type->name, au_last_error());
    if (!completed.keys) completed.keys = NO_KEYS;
    if (!completed.inference_prefix) completed.inference_prefix = "";
    if (!completed.score_label) completed.score_label = type->score_name;
    if (!completed.prepare) completed.prepare = au_model_optimise_all;
    struct added_type *entry = malloc(sizeof *entry);
    if (!entry) return au_fail("out of memory");
    *entry = (struct added_type){type, completed, size == AU_COMPATIBLE_TYPE_SIZE, origin, added};
    added = entry;
    if (replaces) return AU_OK;
    added_names++;
    snprintf(names + strlen(names), sizeof names - strlen(names), "|%s", type->name);
    return AU_OK;
}

au_status au_register_sized_model_type(const au_model_type *type, size_t size) {
    return au_register_from(type, size, NULL);
}

/* The symbol that programs built against that release call. The parentheses keep the macro off it. */
au_status(au_register_model_type)(const au_model_type *type) {
    return au_register_sized_model_type(type, AU_COMPATIBLE_TYPE_SIZE);
}
