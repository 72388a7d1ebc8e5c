/* Loads each listener as log-magnitudes on the cubed sphere. */
#include "base/log.h"
#include "models/srgan/srgan.h"

/* values: the cube, and then the number of its cells that lie outside the measured region. */
static au_status extract(const void *context, const au_hrtf *hrtf, float *values) {
    AU_SCOPE(scope);
    const au_srgan *s = context;
    au_directions cells;
    int outside = 0;
    AU_TRY(au_cube_directions(&scope, AU_CUBE_EDGE, &cells));
    AU_TRY(au_cube_features(hrtf, s->features, cells, 0, values, &outside));
    values[au_srgan_cube_size(s)] = (float)outside;
    return AU_OK;
}

au_status au_srgan_load_data(au_model *model, const au_sources *sources) {
    const au_srgan *s = model->state;
    const char *settings = au_format(model->arena, "cube levels 2: %g Hz, %d bins", s->features.rate, s->features.bins);
    AU_NEED(settings);
    au_extractor extractor = {settings, au_srgan_cube_size(s) + 1, extract, s};
    AU_TRY(au_collection_load(model->arena, sources, &extractor, &model->data));
    model->examples = model->data.train_count;
    int max_outside = 0;
    int affected = 0;
    for (int i = 0; i < model->examples; i++) {
        int outside = (int)model->data.train[i].values[au_srgan_cube_size(s)];
        affected += outside > 0;
        max_outside = AU_MAX(max_outside, outside);
    }
    if (affected)
        au_note("for %d training listeners, up to %d of the %d cells lie outside the measured region, and take the "
                "nearest measurement",
                affected, max_outside, AU_CUBE_CELLS);
    return AU_OK;
}
