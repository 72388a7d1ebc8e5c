/* How a file's band lies among a model's bins. */
#include "data/features.h"

#include "base/arena.h"

static const double USABLE_SHARE = 0.97; /* of a lower rate's band; its anti-aliasing filter takes the rest */

int au_bins_within(au_features features, double rate) {
    return rate >= features.rate ? features.bins
                                 : AU_MAX(1, (int)(USABLE_SHARE * features.bins * rate / features.rate));
}
