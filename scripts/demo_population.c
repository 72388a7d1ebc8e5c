/* Derives imaginary listeners from one measured head, for `make demo`: demo-population IN.sofa FOLDER COUNT.
 * Each has another size, which scales its frequencies, its ears tilted, and its own smooth coloration. */
#include "base/files.h"
#include "base/random.h"
#include "base/text.h"
#include "data/sofa.h"
#include "data/spectra.h"
#include "dsp/interpolate.h"

#include <stdio.h>

static au_status derive(const au_hrtf *head, const au_spectra *measured, int number, const char *folder) {
    AU_SCOPE(scope);
    au_rng rng = au_rng_for(1, "demo", (uint64_t)number);
    double size = au_rng_uniform(&rng, 0.88, 1.12);
    double tilt = au_rng_uniform(&rng, -10, 10) * AU_DEGREE;
    double ripple[2] = {au_rng_uniform(&rng, -2, 2), au_rng_uniform(&rng, -2, 2)};
    double period = au_rng_uniform(&rng, 4, 12);
    int count = head->directions.count;
    int bins = measured->bins;
    AU_NEW(&scope, au_direction, tilted, count);
    AU_NEW(&scope, float, magnitude_db, bins);
    for (int d = 0; d < count; d++) {
        au_direction a = head->directions.at[d];
        tilted[d] = (au_direction){a.x * cos(tilt) - a.z * sin(tilt), a.y, a.x * sin(tilt) + a.z * cos(tilt)};
    }
    au_spectra spectra;
    AU_TRY(au_spectra_interpolate(&scope, measured, (au_directions){tilted, count}, &spectra));
    spectra.directions = head->directions;
    for (long i = 0; i < 2L * count; i++) {
        float *row = spectra.magnitude_db + i * bins;
        for (int k = 0; k < bins; k++) magnitude_db[k] = row[k];
        for (int k = 0; k < bins; k++)
            row[k] =
                au_interpolate_linear(magnitude_db, bins, k * size) + (float)(ripple[i % 2] * sin(period * k / bins));
        spectra.delays[i] *= (float)size;
    }
    au_hrtf listener;
    const char *path = au_format(&scope, "%s/listener%02d.sofa", folder, number);
    AU_NEED(path);
    AU_TRY(au_spectra_to_hrtf(&scope, &spectra, head, &listener));
    AU_TRY(au_hrtf_record(&scope, &listener, "derived an imaginary listener for a demonstration"));
    return au_sofa_write(path, &listener);
}

static au_status run(int argc, char **argv) {
    AU_SCOPE(scope);
    double count = 0;
    if (argc != 4 || !au_parse_number(argv[3], &count)) return au_misuse("usage: demo-population IN.sofa FOLDER COUNT");
    au_hrtf head;
    au_spectra measured;
    AU_TRY(au_sofa_read(&scope, argv[1], &head));
    AU_TRY(au_spectra_of(&scope, &head, &measured));
    AU_TRY(au_make_folders(argv[2]));
    for (int number = 1; number <= count; number++) AU_TRY(derive(&head, &measured, number, argv[2]));
    return AU_OK;
}

int main(int argc, char **argv) {
    au_status status = run(argc, argv);
    if (status != AU_OK) fprintf(stderr, "error: %s\n", au_last_error());
    return (int)status;
}
