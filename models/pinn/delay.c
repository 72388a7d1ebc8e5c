/* A delay that changes with direction winds the phase round many times, which small networks cannot follow. So it is
 * taken out before the fit: as a spherical head's, or as each response's own. In head radii, the latter is
 *
 *     delay(d, ear) = head_path(d, ear) + sum over rows i of coefficient[i, ear] exp(-chord(d, row i) / AU_DELAY_SCALE)
 *     chord(a, b)   = sqrt(2 - 2 a · b)
 *
 * which is a Gaussian process through what the head leaves unexplained. The last row's direction is (0, 0, 0), so its
 * term is a constant: the mean delay.
 *
 * What the networks miss of the minimum-phase field at the known directions is interpolated by the same process, so
 * that the result passes through the measurements. So are the frequencies that have no networks. */
#include "data/spectra.h"
#include "dsp/minimum_phase.h"
#include "models/pinn/pinn.h"
#include "sphere/gaussian_process.h"

static const double JITTER = 1e-6; /* beside a variance of 1 */

/* In head radii, from the centre's arrival. The wave reaches the ear straight on the near side, and along the surface
 * on the far side. */
static double head_path(int ear, au_direction d) {
    double facing = AU_CLAMP(ear ? -d.y : d.y, -1, 1);
    return facing > 0 ? -facing : -asin(facing);
}

/* exp(i k r), for a path r in head radii. */
static float complex advance(double hertz, double radii) {
    return (float complex)cexp(I * (2 * M_PI * hertz / AU_SPEED_OF_SOUND) * AU_PINN_RADIUS * radii);
}

float complex au_pinn_alignment(const au_pinn *p, double hertz, int ear, au_direction d) {
    return p->aligned ? advance(hertz, head_path(ear, d)) : 1;
}

au_status au_pinn_field_of(au_arena *arena, const au_hrtf *file, bool minimum_phase, au_hrtf *field) {
    AU_SCOPE(scope);
    if (!minimum_phase || file->frequencies || file->receivers != 2) return au_to_transfer(arena, file, field);
    au_hrtf parts;
    au_minimum_phase_plan plan;
    float polarity = 1;
    AU_TRY(au_hrtf_polarity(file, &polarity));
    AU_TRY(au_hrtf_like(&scope, file, file->directions, &parts));
    AU_TRY(au_minimum_phase_plan_open(&scope, file->samples, &plan));
    AU_NEW(&scope, float, magnitude_db, plan.exact.bins);
    for (long i = 0; i < 2L * file->directions.count; i++) {
        float *part = parts.responses + i * file->samples;
        au_minimum_phase_delay(&plan, file->responses + i * file->samples, magnitude_db);
        au_minimum_phase_response(&plan, magnitude_db, 0, part);
        for (int n = 0; n < file->samples; n++) part[n] *= polarity;
    }
    return au_to_transfer(arena, &parts, field);
}

static double delay_kernel(au_direction a, au_direction b, double scale) {
    return exp(-sqrt(fmax(2 - 2 * au_dot(a, b), 0)) / scale);
}

/* Turns rows: [count, known] of values into their coefficients. */
static au_status solve(au_directions known, int count, double *rows) {
    au_direction_kernel kernel = {.known = known, .kernel = delay_kernel, .parameter = AU_DELAY_SCALE};
    au_gaussian_process gp = au_gp_on_sphere(&kernel, JITTER);
    return au_gp_solve(&gp, count, rows);
}

au_status au_pinn_fit_delays(au_model *model, const au_hrtf *file) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    long n = file->directions.count;
    au_spectra measured;
    AU_TRY(au_spectra_of(&scope, file, &measured));
    double common = au_min_delay(file);       /* stays in Data.Delay */
    AU_NEW(&scope, double, residuals, 2 * n); /* [ears, n], in head radii */
    AU_NEW(&scope, float, rows, p->delays->count);
    for (int ear = 0; ear < 2; ear++) {
        double mean = 0;
        for (long d = 0; d < n; d++) {
            double radii = (measured.delays[2 * d + ear] - common) / file->rate * AU_SPEED_OF_SOUND / AU_PINN_RADIUS;
            residuals[ear * n + d] = radii - head_path(ear, file->directions.at[d]);
            mean += residuals[ear * n + d] / (double)n;
        }
        for (long d = 0; d < n; d++) residuals[ear * n + d] -= mean;
        rows[n * AU_DELAY_COLUMNS + AU_DELAY_COEFFICIENTS + ear] = (float)(mean / exp(-M_SQRT2 / AU_DELAY_SCALE));
    }
    AU_TRY(solve(file->directions, 2, residuals));
    for (long d = 0; d < n; d++) {
        float *row = rows + d * AU_DELAY_COLUMNS;
        au_store_direction(file->directions.at[d], row);
        for (int ear = 0; ear < 2; ear++) row[AU_DELAY_COEFFICIENTS + ear] = (float)residuals[ear * n + d];
    }
    au_write(model->engine, p->delays, rows);
    return AU_OK;
}

au_status au_pinn_fit_residuals(au_model *model, const au_hrtf *fitted, int first) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    long n = p->known.directions.count;
    long columns = au_size(p->residuals, 1); /* (frequency, ear, real or imaginary) */
    AU_NEW(&scope, double, residuals, columns *n);
    for (long pair = 0; pair < columns / 2; pair++) {
        int ear = (int)(pair % 2);
        long k = first + pair / 2;
        for (int d = 0; d < n; d++) {
            float complex missed = au_transfer_at(&p->known, d, ear)[k] - au_transfer_at(fitted, d, ear)[k];
            residuals[2 * pair * n + d] = crealf(missed);
            residuals[(2 * pair + 1) * n + d] = cimagf(missed);
        }
    }
    AU_TRY(solve(p->known.directions, (int)columns, residuals));
    AU_NEW(&scope, float, rows, p->residuals->count);
    for (long d = 0; d < n; d++) {
        for (long column = 0; column < columns; column++) rows[d * columns + column] = (float)residuals[column * n + d];
    }
    au_write(model->engine, p->residuals, rows);
    return AU_OK;
}

/* With a constant, so that far from all measurements the field tends to their mean. */
static double field_kernel(au_direction a, au_direction b, double scale) { return 1 + delay_kernel(a, b, scale); }

au_status au_pinn_interpolate_other_bands(const au_hrtf *known, int first, int count, const au_hrtf *result) {
    AU_SCOPE(scope);
    au_direction_kernel kernel = {known->directions, result->directions, field_kernel, AU_DELAY_SCALE};
    float *weights = NULL;
    AU_TRY(au_gp_direction_weights(&scope, kernel, JITTER, &weights));
    for (int k = 0; k < au_frequency_count(known); k++) {
        if (k < first || k >= first + count) au_transfer_mix(known, weights, k, result);
    }
    return AU_OK;
}

au_status au_pinn_complete_field(au_model *model, const au_hrtf *field, int first) {
    AU_SCOPE(scope);
    const au_pinn *p = model->state;
    AU_NEW(&scope, float, delays, p->delays->count);
    AU_NEW(&scope, float complex, residuals, p->residuals->count / 2); /* [rows, frequencies, 2 ears] */
    AU_TRY(au_read(model->tape, p->delays, delays));
    AU_TRY(au_read(model->tape, p->residuals, (float *)residuals));
    for (int i = 0; i < 2 * field->directions.count; i++) {
        int ear = i % 2;
        au_direction d = field->directions.at[i / 2];
        float complex *values = au_transfer_at(field, i / 2, ear);
        double radii = head_path(ear, d);
        for (long r = 0; r < au_size(p->delays, 0); r++) {
            const float *row = delays + r * AU_DELAY_COLUMNS;
            float nearness = (float)delay_kernel(d, (au_direction){row[0], row[1], row[2]}, AU_DELAY_SCALE);
            radii += (double)nearness * row[AU_DELAY_COEFFICIENTS + ear];
            for (long k = 0; k < p->frequencies; k++)
                values[first + k] += nearness * residuals[(r * p->frequencies + k) * 2 + ear];
        }
        for (int k = 0; k < au_frequency_count(field); k++) values[k] *= advance(field->frequencies[k], -radii);
    }
    return AU_OK;
}
