/* The reference batched MLP: each point in turn, through kernels/batched_mlp_point.h. */
#include "kernels/ref/ref.h"

#include "kernels/batched_mlp_point.h"

static void batched_mlp(au_device *device, const au_batched_mlp *f) {
    long weights = AU_MLP_WEIGHTS(*f);
    double *sums = (double *)au_host_scratch(device, (size_t)(2 * weights + au_mlp_work(*f)));
    if (sums) {
        for (long network = 0; network < f->networks; network++) {
            double loss = 0;
            for (long i = 0; i < weights; i++) sums[i] = 0;
            for (long point = 0; point < f->points; point++) {
                au_mlp_cursor at = {*f, network, point, 1, (float *)(sums + weights)};
                float loss_terms[3];
                au_mlp_point(at, loss_terms);
                loss += loss_terms[2];
                if (f->dw) {
                    for (int i = 0; i < weights; i++) sums[i] += au_mlp_weight_gradient(at, loss_terms, i);
                }
            }
            if (f->loss) f->loss[network] = (float)loss;
            if (f->dw) {
                for (long i = 0; i < weights; i++) f->dw[network * weights + i] = (float)sums[i];
            }
        }
    }
}

void au_ref_batched_mlp(au_kernels *table) { table->batched_mlp = batched_mlp; }
