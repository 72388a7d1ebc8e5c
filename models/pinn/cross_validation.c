/* Decides which of the low frequencies the harmonics keep, and their regularisation, by leaving each known direction
 * out in turn. A fit with the harmonics Y and the penalty D is linear, so that needs no second fit:
 *
 *     hat     = Y (Yᵀ Y + regularisation · D)⁻¹ Yᵀ            [known, known]
 *     miss[i] = (values[i] - (hat · values)[i]) / (1 - hat[i, i])
 *     error   = 20 log10(sum of |miss| / sum of |values|)
 *
 * The harmonics win on a simulated field, which they fit all but exactly. Measured fields have noise, and errors in
 * the directions. The networks cope better with those, since they fit the field with the head's delay taken out. */
#include "base/log.h"
#include "models/pinn/pinn.h"
#include "sphere/internal/harmonic_fit.h"

#include <lapacke.h>
#include <string.h>

static const double REGULARISATIONS[] = {1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1};
enum { CANDIDATES = AU_COUNT(REGULARISATIONS) };

/* About the best that the networks reach at an unknown direction. Harmonics that miss by more hand over to them. */
static const double NETWORKS_ERROR_DB = -25;

/* What all the frequencies of one order share. */
typedef struct {
    int order, count; /* harmonics */
    double *whitened; /* [CANDIDATES, known, count]: Y L⁻ᵀ, with L Lᵀ the matrix above, so hat = whitened · whitenedᵀ */
} fits;

static au_status open_fits(au_arena *arena, au_directions known, int order, fits *f) {
    AU_SCOPE(scope);
    int count = (order + 1) * (order + 1);
    long size = (long)known.count * count;
    *f = (fits){order, count};
    AU_ALLOC(arena, f->whitened, CANDIDATES * size);
    const double *harmonics = au_harmonic_basis(&scope, known, order, 0);
    AU_NEED(harmonics);
    AU_NEW(&scope, double, normal, (long)count *count);
    AU_NEW(&scope, double, factor, (long)count *count);
    au_harmonic_gram(harmonics, known.count, order, normal);
    for (long c = 0; c < CANDIDATES; c++) {
        double *whitened = memcpy(f->whitened + c * size, harmonics, (size_t)size * sizeof(double));
        memcpy(factor, normal, (size_t)count * (size_t)count * sizeof(double));
        au_add_harmonic_penalty(order, REGULARISATIONS[c], factor);
        if (LAPACKE_dpotrf(LAPACK_COL_MAJOR, 'L', count, factor, count) ||
            LAPACKE_dtrtrs(LAPACK_COL_MAJOR, 'L', 'N', 'N', count, known.count, factor, count, whitened, count))
            return au_fail("LAPACK could not fit the harmonics of order %d", order);
    }
    return AU_OK;
}

static au_status leave_one_out(const fits *f, long candidate, const au_hrtf *known, int frequency, double *error_db) {
    AU_SCOPE(scope);
    const double *whitened = f->whitened + candidate * known->directions.count * f->count;
    double misses = 1e-30;
    double sizes = 1e-20;
    for (int ear = 0; ear < known->receivers; ear++) {
        AU_NEW(&scope, double complex, projections, f->count);
        for (long d = 0; d < known->directions.count; d++) {
            for (long i = 0; i < f->count; i++)
                projections[i] += whitened[d * f->count + i] * au_transfer_at(known, (int)d, ear)[frequency];
        }
        for (long d = 0; d < known->directions.count; d++) {
            double complex value = au_transfer_at(known, (int)d, ear)[frequency];
            double complex fitted = 0;
            double leverage = 0;
            for (long i = 0; i < f->count; i++) {
                fitted += whitened[d * f->count + i] * projections[i];
                leverage += whitened[d * f->count + i] * whitened[d * f->count + i];
            }
            misses += cabs(value - fitted) / (1 - leverage);
            sizes += cabs(value);
        }
    }
    *error_db = 20 * log10(misses / sizes);
    return AU_OK;
}

/* The networks take one run of frequencies, so they take all from the first that the harmonics lose. 0 Hz stays with
 * the harmonics in any case. */
au_status au_pinn_cross_validate(au_config *config, const au_hrtf *known) {
    AU_SCOPE(scope);
    double lowest_hz = au_config_real(config, "pinn.lowest_hz");
    double totals[CANDIDATES] = {0}; /* of the errors at the frequencies that the harmonics keep */
    int kept = 0;
    fits f = {-1};
    for (; kept < au_frequency_count(known) && known->frequencies[kept] < lowest_hz; kept++) {
        double hertz = known->frequencies[kept];
        double errors[CANDIDATES];
        double least = INFINITY;
        if (f.order != au_pinn_harmonic_order(hertz)) {
            au_arena_free(&scope);
            AU_TRY(open_fits(&scope, known->directions, au_pinn_harmonic_order(hertz), &f));
        }
        for (int c = 0; c < CANDIDATES; c++) {
            AU_TRY(leave_one_out(&f, c, known, kept, &errors[c]));
            least = fmin(least, errors[c]);
        }
        if (hertz >= 1 && !(least < NETWORKS_ERROR_DB)) {
            au_note(
                "left out in turn, the known directions are missed by %.1f dB with harmonics at %.0f Hz, so networks "
                "take over from there",
                least, hertz);
            AU_TRY(au_config_set(config, "pinn.lowest_hz", au_format(config->arena, "%.0f", floor(hertz))));
            break;
        }
        for (int c = 0; c < CANDIDATES; c++) totals[c] += errors[c];
    }
    int best = 0;
    for (int c = 0; c < CANDIDATES; c++) best = totals[c] < totals[best] ? c : best;
    if (!kept) return AU_OK;
    return au_config_set(config, "pinn.sh_regularisation", au_format(config->arena, "%g", REGULARISATIONS[best]));
}
