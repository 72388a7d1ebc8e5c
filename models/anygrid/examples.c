/* Draws a layout, scales the listener's frequencies, adds the faults of a home measurement, and describes some wanted
 * directions to the network. */
#include "models/anygrid/examples.h"

#include "base/text.h"
#include "data/layout.h"
#include "dsp/interpolate.h"

#include <string.h>

static const char *const NAMED_LAYOUTS[AU_NAMED_LAYOUTS] = {"lap3", "lap5", "lap19", "lap100",
                                                            "lap3", "lap5", "lap19", "cube20"};
static const double MISPLACEMENT = 2 * AU_DEGREE; /* its deviation, along each axis */
static const double HIDDEN_SETUP_SHARE = 0.2;     /* of the examples: as for a set-up that the model never saw */

static long values_size(const void *context, const au_hrtf *hrtf) {
    const au_features *features = context;
    return au_magnitudes_and_timing_size(features, hrtf) + 1 + 2L * hrtf->directions.count * features->bins;
}

static au_status extract(const void *context, const au_hrtf *hrtf, float *values) {
    AU_SCOPE(scope);
    const au_features *features = context;
    long count = 2L * hrtf->directions.count * features->bins;
    AU_TRY(au_extract_magnitudes_and_timing(features, hrtf, values));
    values += au_magnitudes_and_timing_size(features, hrtf);
    *values++ = (float)hrtf->rate;
    AU_NEW(&scope, float complex, spectra, count);
    AU_TRY(au_feature_spectra(hrtf, *features, spectra));
    for (long i = 0; i < count; i++) values[i] = cargf(spectra[i]);
    return AU_OK;
}

au_extractor au_training_extractor(au_arena *arena, const au_features *features) {
    const char *settings = au_format(arena, "spectra and timing 1: %g Hz, %d bins", features->rate, features->bins);
    return (au_extractor){settings, 0, extract, features, values_size};
}

au_training_listener au_training_listener_view(au_features features, const float *values) {
    au_magnitudes l = au_magnitudes_view(features, values);
    const float *rest = l.rest + 2L * l.count;
    return (au_training_listener){l, rest[0], rest + 1};
}

/* The grid's own directions, then the misplaced copies, and then the pitched ones. */
static au_status copy_directions(au_arena *arena, au_directions own, double max_pitch, au_directions *all) {
    int count = own.count;
    au_rng rng = au_rng_for(0, "misplacement", 0);
    all->count = (1 + AU_MISPLACED_COPIES + AU_PITCHED_COPIES) * count;
    AU_ALLOC(arena, all->at, all->count);
    for (int i = 0; i < (1 + AU_MISPLACED_COPIES) * count; i++) {
        au_direction d = own.at[i % count];
        float off[3];
        au_rng_normals(&rng, off, 3, (float)MISPLACEMENT);
        all->at[i] = i < count ? d : au_direction_along(d.x + off[0], d.y + off[1], d.z + off[2]);
    }
    for (int copy = 0; copy < AU_PITCHED_COPIES; copy++) {
        double pitch = max_pitch * (2.0 * copy / (AU_PITCHED_COPIES - 1) - 1);
        au_direction *pitched = all->at + (long)(1 + AU_MISPLACED_COPIES + copy) * count;
        for (int i = 0; i < count; i++) {
            au_direction d = own.at[i];
            pitched[i] =
                au_direction_along(d.x * cos(pitch) - d.z * sin(pitch), d.y, d.x * sin(pitch) + d.z * cos(pitch));
        }
    }
    return AU_OK;
}

au_status au_training_grid_complete(au_arena *arena, const au_prior *prior, double max_pitch, au_training_grid *grid) {
    AU_SCOPE(scope);
    au_directions all;
    AU_TRY(copy_directions(&scope, grid->directions, max_pitch, &all));
    AU_TRY(au_find_sites(arena, prior, all, &grid->sites));
    grid->misplaced = grid->sites + grid->directions.count;
    grid->pitched = grid->misplaced + (long)AU_MISPLACED_COPIES * grid->directions.count;
    for (int i = 0; i < AU_NAMED_LAYOUTS; i++) {
        au_directions picked;
        AU_TRY(au_layout_picks(arena, NAMED_LAYOUTS[i], grid->directions, &picked, &grid->named[i].picks));
        grid->named[i].count = picked.count;
    }
    return AU_OK;
}

typedef struct {
    const au_prior *prior;
    const au_training_grid *grid;
    au_training_listener listener;
    int known, targets;
    const au_site *sites; /* [the grid's directions]: where the listener's responses are taken to lie */
    bool simulated;       /* the set-up is a simulated one, in place of the listener's own */
    int *picks;           /* [known + targets] */
    float *gains_db;      /* [2, bins]: the equipment's */
    float *magnitude_db;  /* [known + targets, 2, bins] */
} example;

static au_status pick_directions(au_arena *arena, const au_model *model, au_rng *rng, example *e) {
    int available = e->grid->directions.count;
    int named = au_rng_below(rng, AU_NAMED_LAYOUTS);
    bool is_named = au_rng_uniform(rng, 0, 1) < au_config_real(&model->config, "data.named_layouts") &&
                    e->grid->named[named].count <= au_config_int(&model->config, "data.max_known");
    e->known = is_named ? e->grid->named[named].count : au_draw_layout_size(model, available, rng);
    AU_ALLOC(arena, e->picks, e->known + e->targets);
    if (is_named)
        memcpy(e->picks, e->grid->named[named].picks, (size_t)e->known * sizeof(int));
    else
        e->known = au_draw_layout(e->grid->locations, available, e->known, rng, e->picks);
    for (int i = e->known; i < e->known + e->targets; i++) {
        e->picks[i] = au_rng_below(rng, available);
        /* A measured direction teaches nothing, so it is drawn again, once. */
        for (int j = 0; j < e->known; j++) {
            if (e->picks[i] == e->picks[j]) e->picks[i] = au_rng_below(rng, available);
        }
    }
    return AU_OK;
}

/* Takes out what the set-up and the equipment add, scales the listener's frequencies, and adds those again. */
static void augment_listener(const example *e, double scale) {
    int bins = e->listener.magnitudes.bins;
    int setup = e->grid->setup;
    for (long i = 0; i < e->known + e->targets; i++) {
        float removed[2 * AU_PRIOR_MAX_BINS];
        float restored[2 * AU_PRIOR_MAX_BINS];
        float own[2 * AU_PRIOR_MAX_BINS] = {0};
        float *pair = e->magnitude_db + 2 * i * bins;
        memcpy(removed, e->gains_db, 2 * (size_t)bins * sizeof(float));
        memcpy(restored, e->gains_db, 2 * (size_t)bins * sizeof(float));
        au_add_offset(e->prior, &e->grid->sites[e->picks[i]], setup, 1, removed);
        au_add_offset(e->prior, &e->sites[e->picks[i]], setup, e->simulated ? 0 : 1, restored);
        for (int k = 0; k < 2 * bins; k++) {
            float equalisation = setup < 0 ? 0 : e->prior->setups[setup].equalisation[k < bins ? k : k - bins];
            own[k] = pair[k] - (removed[k] + equalisation);
            restored[k] += equalisation;
        }
        for (long ear = 0; ear < 2; ear++) {
            for (int k = 0; k < bins; k++)
                pair[ear * bins + k] =
                    restored[ear * bins + k] + au_interpolate_cubic(own + ear * bins, bins, (k + 1) / scale - 1);
        }
    }
}

au_status au_draw_example(const au_model *model, int listener, au_rng rng, const au_network_rows *rows, float *targets,
                          long first) {
    AU_SCOPE(scope);
    const au_anygrid *a = model->state;
    au_features features = a->prior.mean.features;
    long bins = features.bins;
    double faults = au_config_real(&model->config, "data.faults");
    example e = {&a->prior, a->grids[listener], au_training_listener_view(features, model->data.train[listener].values),
                 .targets = au_config_int(&model->config, "data.targets")};
    AU_TRY(pick_directions(&scope, model, &rng, &e));
    long count = e.known + e.targets;
    AU_ALLOC(&scope, e.gains_db, 2 * bins);
    AU_ALLOC(&scope, e.magnitude_db, 2 * count * bins);
    AU_NEW(&scope, au_site, sites, count);
    au_draw_equipment(features, faults, &rng, e.gains_db);
    bool misplaced = au_rng_uniform(&rng, 0, 1) < faults;
    /* These draw nothing when they are off, so that a run which began without them resumes as it was. */
    bool pitched = !misplaced && au_config_real(&model->config, "data.pitch") > 0;
    double simulated_share = au_config_real(&model->config, "data.simulated_setups");
    long directions = e.grid->directions.count;
    e.sites = pitched ? e.grid->pitched + au_rng_below(&rng, AU_PITCHED_COPIES) * directions : e.grid->sites;
    e.simulated = simulated_share > 0 && au_rng_uniform(&rng, 0, 1) < simulated_share;
    for (long i = 0; i < count; i++) {
        const float *pair = au_magnitudes_at(e.listener.magnitudes, e.picks[i]);
        sites[i] = e.sites[e.picks[i]];
        if (misplaced && i < e.known)
            sites[i] = e.grid->misplaced[au_rng_below(&rng, AU_MISPLACED_COPIES) * directions + e.picks[i]];
        for (long k = 0; k < 2 * bins; k++) e.magnitude_db[2 * i * bins + k] = pair[k] + e.gains_db[k];
    }
    float *noise_db = NULL;
    AU_TRY(au_record_badly(&scope, features, &e.listener, e.picks, e.known, faults, &rng, e.magnitude_db, &noise_db));
    augment_listener(&e, au_draw_augmentation(model, &rng).scale);
    if (e.simulated) AU_TRY(au_add_simulated_setup(&a->prior, sites, (int)count, &rng, e.magnitude_db));

    int hidden = au_rng_uniform(&rng, 0, 1) < HIDDEN_SETUP_SHARE || e.simulated ? e.grid->setup : -1;
    au_fitted_listener fitted;
    AU_TRY(au_fitted_listener_open(&scope, &a->prior,
                                   (au_measurements){sites, e.known, e.magnitude_db,
                                                     au_bins_within(features, e.listener.rate), noise_db, features.rate,
                                                     hidden},
                                   &fitted));
    AU_TRY(au_describe_rows(&fitted, sites + e.known, e.targets, rows, first));
    /* Beyond the file's band there is nothing to correct. */
    for (long row = 0; row < 2L * e.targets; row++) {
        float *target = targets + 2 * (first + row) * bins;
        memcpy(target, rows->base + (first + row) * bins, (size_t)bins * sizeof(float));
        for (long k = 0; k < bins; k++)
            target[bins + k] = k < fitted.valid_bins ? e.magnitude_db[(2L * e.known + row) * bins + k] : target[k];
    }
    return AU_OK;
}
