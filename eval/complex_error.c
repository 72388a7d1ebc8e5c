/* The PINN paper's error, in each frequency: 20 log10(sum of |reference - estimate| / sum of |reference|). */
#include "eval/complex_error.h"

#include "data/transfer.h"
#include "eval/match.h"

au_status au_complex_error(const au_hrtf *reference, const au_hrtf *estimate, au_directions excluded, double *errors,
                           int *directions) {
    AU_SCOPE(scope);
    int count = au_frequency_count(reference);
    int *matches = NULL;
    if (reference->receivers != estimate->receivers || reference->samples != estimate->samples)
        return au_fail("%s has %d receivers at %d frequencies, and %s has %d at %d; expected the same", reference->path,
                       reference->receivers, count, estimate->path, estimate->receivers, au_frequency_count(estimate));
    AU_TRY(au_match_directions(&scope, reference, estimate, excluded, &matches, directions));
    for (int k = 0; k < count; k++) {
        if (fabs(reference->frequencies[k] - estimate->frequencies[k]) > 1)
            return au_fail("%s has %g Hz where %s has %g Hz; expected the same frequencies", reference->path,
                           reference->frequencies[k], estimate->path, estimate->frequencies[k]);
        double error_sum = 0;
        double magnitude_sum = 1e-30;
        for (int d = 0; d < reference->directions.count; d++) {
            if (matches[d] >= 0) {
                for (int ear = 0; ear < reference->receivers; ear++) {
                    error_sum +=
                        cabsf(au_transfer_at(reference, d, ear)[k] - au_transfer_at(estimate, matches[d], ear)[k]);
                    magnitude_sum += cabsf(au_transfer_at(reference, d, ear)[k]);
                }
            }
        }
        errors[k] = 20 * log10(error_sum / magnitude_sum + 1e-10);
    }
    return AU_OK;
}
