/* Chooses how a file is upsampled. */
#include "infer/upsample.h"

#include "base/files.h"
#include "base/log.h"
#include "infer/weights.h"
#include "measure/screen.h"

#include <strings.h>

enum { MIN_FOR_SHIPPED_MODEL = 3, MAX_FOR_SHIPPED_MODEL = 500 }; /* distinct directions */

au_status au_parse_sh_options(const char *variant, int order, double regularisation, au_sh_options *options) {
    static const char *const variants[] = {"plain", "regularised", "dual-band", "corrected"}; /* by au_sh_variant */
    int chosen = variant ? 0 : AU_SH_CORRECTED;
    while (variant && chosen < AU_COUNT(variants) && strcasecmp(variant, variants[chosen]) != 0) chosen++;
    if (chosen == AU_COUNT(variants))
        return au_misuse("the variant is '%s', expected plain, regularised, dual-band or corrected", variant);
    *options = (au_sh_options){(au_sh_variant)chosen, order, regularisation};
    return AU_OK;
}

au_status au_upsampling_load(au_arena *arena, au_upsampling *how) {
    if (how->model) return AU_OK;
    const char *path = how->path ? how->path : au_installed_path(arena, AU_SHIPPED_MODEL);
    AU_NEED(path);
    return au_model_load(arena, path, how->device, &how->model);
}

/* Sets `method` if the file has more or fewer directions than the shipped model takes. */
static au_status choose_fallback(const au_hrtf *sparse, const char **method) {
    AU_SCOPE(scope);
    au_hrtf distinct;
    AU_TRY(au_hrtf_distinct(&scope, sparse, &distinct));
    int count = distinct.directions.count;
    if (count >= MIN_FOR_SHIPPED_MODEL && count <= MAX_FOR_SHIPPED_MODEL) return AU_OK;
    *method = "barycentric";
    au_note("the shipped model is for %d to %d directions, so the method is %s", MIN_FOR_SHIPPED_MODEL,
            MAX_FOR_SHIPPED_MODEL, *method);
    return AU_OK;
}

/* Three directions are too few to lose one. */
static au_status keep_consistent(au_arena *arena, const au_upsampling *how, const au_hrtf *sparse, au_hrtf *rest) {
    return au_keep_consistent(arena, sparse, how->keep_all ? sparse->directions.count : MIN_FOR_SHIPPED_MODEL, rest);
}

au_status au_upsample_unscreened(au_arena *arena, au_upsampling *how, const au_hrtf *sparse, au_directions wanted,
                                 au_hrtf *dense) {
    const char *method = how->method_used;
    how->used = sparse->directions;
    how->expected_lsd = NULL;
    if (!method) return au_model_upsample_with_error(how->model, arena, sparse, wanted, dense, &how->expected_lsd);
    if (!strcasecmp(method, "kriging")) return au_upsample_by_kriging(&how->prior, arena, sparse, wanted, dense);
    return au_upsample_by(method, how->sh, arena, sparse, wanted, dense);
}

au_status au_upsample(au_arena *arena, au_upsampling *how, const au_hrtf *given, au_directions wanted, au_hrtf *dense) {
    const char *method = how->method;
    if (!method && !how->path) AU_TRY(choose_fallback(given, &method));
    if (!method) AU_TRY(au_upsampling_load(arena, how));
    how->method_used = method;
    AU_NEW(arena, au_hrtf, sparse, 1);
    AU_TRY(keep_consistent(arena, how, given, sparse));
    AU_TRY(au_upsample_unscreened(arena, how, sparse, wanted, dense));
    return au_hrtf_record(arena, dense,
                          au_format(arena, "upsampled from %d to %d directions (%s)", sparse->directions.count,
                                    wanted.count, method ? method : how->model->type->name));
}
