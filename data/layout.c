/* Reads a layout from a name, a SOFA file or a text file, and picks the nearest measurements. */
#include "data/layout.h"

#include "base/files.h"
#include "base/log.h"
#include "base/text.h"
#include "data/layout_file.h"
#include "data/sofa.h"
#include "sphere/search.h"

au_status au_layout(au_arena *arena, const char *layout, au_directions measured, au_directions *directions) {
    if (au_is_named_layout(layout)) return au_named_layout(arena, layout, measured, directions);
    if (!au_exists(layout)) return au_fail("%s: neither a file nor one of the layouts " AU_LAYOUT_NAMES, layout);
    if (au_has_suffix(layout, ".sofa")) return au_sofa_read_directions(arena, layout, directions);
    return au_read_layout_file(arena, layout, AU_MAX_DIRECTIONS, directions);
}

au_status au_layout_picks(au_arena *arena, const char *layout, au_directions measured, au_directions *picked,
                          int **picks) {
    AU_TRY(au_layout(arena, layout, measured, picked));
    AU_ALLOC(arena, *picks, picked->count);
    AU_TRY(au_pick_nearest(measured, *picked, *picks, &picked->count, &(double){0}));
    for (int d = 0; d < picked->count; d++) picked->at[d] = measured.at[(*picks)[d]];
    return AU_OK;
}

au_status au_subsample(au_arena *arena, const au_hrtf *dense, au_directions wanted, au_hrtf *sparse) {
    AU_SCOPE(scope);
    AU_NEW(&scope, int, picks, wanted.count);
    int count = 0;
    double farthest = 0;
    AU_TRY(au_pick_nearest(dense->directions, wanted, picks, &count, &farthest));
    if (count < wanted.count)
        au_warn("%s: the layout's %d directions have only %d distinct nearest measurements", dense->path, wanted.count,
                count);
    if (farthest > AU_FAR_DIRECTION + AU_SAME_DIRECTION)
        au_warn("%s: the nearest measurement is up to %.0f degrees from the layout's direction", dense->path,
                farthest / AU_DEGREE);
    return au_hrtf_select(arena, dense, picks, count, sparse);
}
