/* The job of `auricle measure`: the sounds, the directions and the page for measuring one's own ears. */
#include "api/arguments.h"
#include "base/files.h"
#include "base/log.h"
#include "eval/kit_page.h"

au_status au_job_measure(const char *folder, int count, const au_grid *layout) {
    AU_SCOPE(scope);
    au_directions directions;
    au_kit kit;
    au_output output;
    if (count && layout) return au_misuse("give a count or a layout of directions, and not both");
    if (count && (count < AU_MIN_KIT_DIRECTIONS || count > AU_MAX_KIT_DIRECTIONS))
        return au_misuse("the count is %d, expected %d to %d", count, AU_MIN_KIT_DIRECTIONS, AU_MAX_KIT_DIRECTIONS);
    AU_TRY(au_check_suffix(folder, "/", "a folder"));
    AU_TRY(layout ? au_directions_from_grid(&scope, layout, (au_directions){0}, &directions)
                  : au_kit_directions(&scope, count ? count : AU_USUAL_KIT_DIRECTIONS, &directions));
    if (directions.count > AU_MAX_KIT_DIRECTIONS)
        return au_fail("the layout has %d directions, and one take holds up to %d", directions.count,
                       AU_MAX_KIT_DIRECTIONS);
    AU_TRY(au_plan_kit(&scope, directions, &kit));
    AU_TRY(au_output_begin_folder(&scope, folder, &output));
    const char *page = au_format(&scope, "%s/" AU_KIT_PAGE, output.temporary);
    AU_NEED(page);
    AU_TRY(au_write_kit(output.temporary, &kit));
    AU_TRY(au_write_kit_page(page, &kit));
    AU_TRY(au_output_commit(&output));
    au_note("wrote a kit for %d directions to %s; open its " AU_KIT_PAGE ", which guides you", kit.count, folder);
    return AU_OK;
}

int au_write_measuring_kit(const char *folder, int count, const au_grid *layout) {
    return au_job_measure(folder, count, layout);
}
