/* Ties cJSON trees and their text to an arena. */
#include "base/json.h"

static void delete_json(void *json) { cJSON_Delete(json); }

au_status au_json_own(au_arena *arena, cJSON *json) {
    return json ? au_defer(arena, delete_json, json) : au_fail("out of memory");
}

cJSON *au_json_object(au_arena *arena) {
    cJSON *json = cJSON_CreateObject();
    return au_json_own(arena, json) == AU_OK ? json : NULL;
}

char *au_json_text(au_arena *arena, const cJSON *json) {
    char *text = cJSON_PrintUnformatted(json);
    if (!text) au_set_error("out of memory");
    return text && au_defer(arena, cJSON_free, text) == AU_OK ? text : NULL;
}
