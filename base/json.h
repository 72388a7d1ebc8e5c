/* cJSON trees that belong to an arena. */
#ifndef AU_BASE_JSON_H
#define AU_BASE_JSON_H

#include "base/arena.h"

#include <cjson/cJSON.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Fails on NULL. */
au_status au_json_own(au_arena *arena, cJSON *json);
cJSON *au_json_object(au_arena *arena);

/* On one line. NULL on failure. */
char *au_json_text(au_arena *arena, const cJSON *json);

#ifdef __cplusplus
}
#endif

#endif
