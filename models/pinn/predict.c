/* The fitted field at any directions. */
#include "models/pinn/pinn.h"
#include "sphere/harmonics.h"

enum { BATCH = 512 }; /* directions at a time */

int au_pinn_harmonic_order(double hertz) {
    return (int)AU_CLAMP(hertz < 3000    ? ceil(hertz / 250)
                         : hertz <= 6000 ? 12
                                         : ceil(hertz / 500),
                         1, AU_HIGHEST_ORDER);
}

au_status au_pinn_fit_harmonics(const au_config *config, const au_hrtf *known, int first, int count,
                                const au_hrtf *result) {
    AU_SCOPE(scope);
    float *weights = NULL;
    for (int k = 0, order = -1; k < au_frequency_count(known); k++) {
        if (k >= first && k < first + count) continue;
        if (order != au_pinn_harmonic_order(known->frequencies[k])) {
            order = au_pinn_harmonic_order(known->frequencies[k]);
            au_arena_free(&scope);
            AU_TRY(au_harmonic_kernel_weights(&scope, known->directions, result->directions, order,
                                              au_config_real(config, "pinn.sh_regularisation"), &weights));
        }
        au_transfer_mix(known, weights, k, result);
    }
    return AU_OK;
}

static au_status check_same_listener(const au_pinn *p, const au_pinn_band *bands, const au_hrtf *known, int first,
                                     int count) {
    bool same = count == p->frequencies && known->receivers == p->ears;
    for (int k = 0; same && k < count; k++) {
        au_pinn_band found = au_pinn_measure_band(known, first + k);
        same = fabsf(found.hertz - bands[k].hertz) < 1;
        for (int ear = 0; ear < p->ears; ear++)
            same &= fabsf(found.signature[ear] - bands[k].signature[ear]) <= 1e-3f * bands[k].peak[ear] + 1e-7f;
    }
    return same ? AU_OK
                : au_fail("%s: is not the file that this PINN was fitted to. A PINN holds one listener: train it again "
                          "with --data and this file",
                          known->path);
}

/* values: [networks, 2, count] for the directions from `start`. Both halves have a say on the median plane. */
static void assemble(const au_pinn *p, const au_pinn_band *bands, const float *shares, const float *values, int first,
                     int start, int count, const au_hrtf *result) {
    for (int i = 0; i < count; i++) {
        au_direction d = result->directions.at[start + i];
        float left = fabs(d.y) < 1e-9 ? 0.5f : d.y > 0;
        for (int pair = 0, n = 0; pair < p->frequencies * p->ears; pair++) {
            float parts[2] = {0, 0};
            for (int j = 0; j < AU_PINN_PARTS * p->restarts; j++, n++)
                parts[j / p->restarts / 2] +=
                    (j / p->restarts % 2 ? 1 - left : left) * shares[n] * values[2L * n * count + i];
            int k = pair / p->ears;
            int ear = pair % p->ears;
            au_transfer_at(result, start + i, ear)[first + k] =
                (parts[0] + parts[1] * I) * bands[k].peak[ear] * conjf(au_pinn_alignment(p, bands[k].hertz, ear, d));
        }
    }
}

/* Both halves' networks run at every direction. coordinates: [2 halves, AU_POINT_ROWS, count] */
static void write_coordinates(const au_direction *directions, long count, float *coordinates) {
    for (long half = 0; half < 2; half++) {
        for (long i = 0; i < count; i++) {
            float *x = coordinates + half * AU_POINT_ROWS * count + i;
            x[0] = (float)(AU_PINN_RADIUS * directions[i].x);
            x[count] = (float)(AU_PINN_RADIUS * directions[i].y);
            x[2 * count] = (float)(AU_PINN_RADIUS * directions[i].z);
        }
    }
}

au_status au_pinn_run_networks(au_model *model, int first, const au_hrtf *result) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    AU_NEW(&scope, au_pinn_band, bands, p->frequencies);
    AU_NEW(&scope, float, shares, p->networks);
    AU_TRY(au_read(model->tape, p->bands, (float *)bands));
    AU_TRY(au_read(model->tape, p->shares, shares));
    AU_NEW(&scope, float, coordinates, 2 * AU_POINT_ROWS * BATCH);
    AU_NEW(&scope, float, values, 2L * p->networks * BATCH);
    for (int start = 0; start < result->directions.count; start += BATCH) {
        int count = AU_MIN(BATCH, result->directions.count - start);
        write_coordinates(result->directions.at + start, count, coordinates);
        au_tensor *input = au_input(model->tape, AU_SHAPE(2, AU_POINT_ROWS, count), coordinates);
        AU_TRY(
            au_model_finish(model, au_batched_mlp_forward(model->tape, input, p->weights, p->plan, p->size), values));
        assemble(p, bands, shares, values, first, start, count, result);
    }
    return AU_OK;
}

au_status au_pinn_predict(au_model *model, au_arena *arena, const au_hrtf *known, au_directions wanted,
                          au_hrtf *result) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    int first = 0;
    int fitted = 0;
    au_pinn_band_range(&model->config, known, &first, &fitted);
    AU_NEW(&scope, au_pinn_band, bands, p->frequencies);
    AU_TRY(au_read(model->tape, p->bands, (float *)bands));
    AU_TRY(check_same_listener(p, bands, known, first, fitted));
    AU_TRY(au_hrtf_like(arena, known, wanted, result));
    AU_TRY(p->delays ? au_pinn_interpolate_other_bands(known, first, fitted, result)
                     : au_pinn_fit_harmonics(&model->config, known, first, fitted, result));
    AU_TRY(au_pinn_run_networks(model, first, result));
    return p->delays ? au_pinn_complete_field(model, result, first) : AU_OK;
}

au_status au_pinn_upsample(au_model *model, au_arena *arena, const au_hrtf *sparse, au_directions wanted,
                           au_hrtf *dense) {
    au_hrtf known;
    au_hrtf transfer;
    AU_TRY(au_pinn_field_of(arena, sparse, ((const au_pinn *)model->state)->delays, &known));
    AU_TRY(au_pinn_predict(model, arena, &known, wanted, &transfer));
    *dense = transfer;
    return sparse->frequencies ? AU_OK : au_from_transfer(arena, &transfer, sparse, dense);
}
