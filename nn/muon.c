/* Muon (Jordan et al. 2024), as torch.optim.Muon has it with adjust_lr_fn = "match_rms_adamw", but in float32. A weight
 * is the matrix [outputs, all else], and its step has singular values near 1, so that rare directions learn too:
 *
 *     mean    = beta1 mean + (1 - beta1) g
 *     X       = beta1 mean + (1 - beta1) g,   over its Frobenius norm
 *     X       = a X + (b A + c A²) X,   A = X Xᵀ,   five times: a Newton-Schulz iteration
 *     weight  = (1 - rate weight_decay) weight - rate 0.2 sqrt(max(rows, columns)) X
 *
 * The last factor gives the step AdamW's usual size, so that both can share one rate. */
#include "nn/internal/muon.h"

#include "base/text.h"

#include <math.h>

enum { ITERATIONS = 5, MIN_SIDE = 16 };
enum { MAX_BATCH = 32, BATCH_FLOATS = 1 << 18 }; /* small matrices of one shape go through the iteration together */
static const float LINEAR = 3.4445f;             /* a, b and c */
static const float CUBIC = -4.7750f;
static const float QUINTIC = 2.0315f;

void au_optimiser_use_muon(au_optimiser *optimiser) {
    for (int i = 0; i < optimiser->tensors.count; i++) {
        au_tensor *t = optimiser->tensors.items[i];
        int rows = au_size(t, 0);
        t->takes_muon = au_has_suffix(t->name, "/weight") && rows >= MIN_SIDE && t->count / rows >= MIN_SIDE;
    }
}

/* y = scale x, or y += scale x */
static void scaled(au_device *device, long count, double scale, const float *x, float *y, bool add) {
    AU_RUN(device, unary, (au_unary){AU_AFFINE, (float)scale, 0}, count, x, y, add);
}

/* x: [batch, count] over each item's Frobenius norm. work: [batch, count + 1] */
static void normalise(au_device *device, int batch, long count, float *x, float *work) {
    float *norms = work + batch * count;
    AU_RUN(device, unary, (au_unary){AU_SQUARE}, batch * count, x, work, false);
    AU_RUN(device, reduce, batch, count, 1, 1, work, norms, false);
    AU_RUN(device, unary, (au_unary){AU_SQRT, 1e-14f}, batch, norms, norms, false);
    AU_RUN(device, binary, AU_DIVIDE, (au_broadcast){batch, count, 1, false}, x, norms, x, false);
}

/* x: [batch, rows, columns]. work: [3 batch rows columns + side²], where side is the shorter one. Returns the result,
 * which is in one of them. The step is X = P X, with P = c (A² + b/c A + a/c I). A tall X is multiplied from the right,
 * by the same polynomial of Xᵀ X. */
static const float *orthogonalise(au_device *device, int batch, int rows, int columns, float *x, float *work) {
    bool wide = rows <= columns;
    int side = AU_MIN(rows, columns);
    long square = (long)side * side;
    float *next = work;
    float *gram = next + (long)batch * rows * columns;
    float *polynomial = gram + batch * square;
    float *diagonal = polynomial + batch * square;
    normalise(device, batch, (long)rows * columns, x, work);
    AU_RUN(device, fill, square, 0, diagonal);
    AU_RUN(device, fill, side, LINEAR / QUINTIC, gram);
    AU_RUN(device, copy, side, 1, gram, 1, diagonal, side + 1, false);
    for (int i = 0; i < ITERATIONS; i++) {
        AU_RUN(device, matmul, (au_matmul_shape){batch, side, side, AU_MAX(rows, columns), !wide, wide}, x, x, gram,
               false);
        AU_RUN(device, binary, AU_SECOND, (au_broadcast){1, batch, square, false}, NULL, diagonal, polynomial, false);
        scaled(device, batch * square, CUBIC / QUINTIC, gram, polynomial, true);
        AU_RUN(device, matmul, (au_matmul_shape){batch, side, side, side}, gram, gram, polynomial, true);
        scaled(device, batch * square, QUINTIC, polynomial, polynomial, false);
        AU_RUN(device, matmul, (au_matmul_shape){batch, rows, columns, side}, wide ? polynomial : x,
               wide ? x : polynomial, next, false);
        float *spent = x;
        x = next;
        next = spent;
    }
    return x;
}

/* The tensors have one shape as matrices. */
static au_status step_batch(const au_optimiser *optimiser, au_tensor *const *tensors, int batch) {
    au_device *device = optimiser->engine->device;
    const au_adam_options *o = &optimiser->options;
    double rate = o->rate * optimiser->rate_factor;
    long count = tensors[0]->count;
    int rows = au_size(tensors[0], 0);
    int columns = (int)(count / rows);
    float *x = au_pool_alloc(optimiser->engine, (4 * (size_t)batch + 1) * (size_t)count * sizeof(float));
    AU_NEED(x);
    for (int i = 0; i < batch; i++) {
        const au_tensor *t = tensors[i];
        scaled(device, count, 1 - o->beta1, t->grad, x + i * count, false);
        scaled(device, count, o->beta1, t->mean, t->mean, false);
        scaled(device, count, 1, x + i * count, t->mean, true);
        scaled(device, count, o->beta1, t->mean, x + i * count, true);
    }
    const float *steps = orthogonalise(device, batch, rows, columns, x, x + batch * count);
    for (int i = 0; i < batch; i++) {
        au_tensor *t = tensors[i];
        scaled(device, count, 1 - rate * o->weight_decay, t->data, t->data, false);
        scaled(device, count, -rate * 0.2 * sqrt(AU_MAX(rows, columns)), steps + i * count, t->data, true);
        au_pool_free(optimiser->engine, t->grad);
        t->grad = NULL;
    }
    au_pool_free(optimiser->engine, x);
    return AU_OK;
}

au_status au_muon_step(const au_optimiser *optimiser, void *const *tensors, int count) {
    for (int first = 0; first < count; first++) {
        au_tensor *leader = tensors[first];
        au_tensor *batch[MAX_BATCH] = {leader};
        int size = 1;
        if (!leader->takes_muon || !leader->grad) continue;
        for (int i = first + 1; i < count && size < MAX_BATCH && size * leader->count < BATCH_FLOATS; i++) {
            au_tensor *t = tensors[i];
            if (t->takes_muon && t->grad && t->count == leader->count && au_size(t, 0) == au_size(leader, 0))
                batch[size++] = t;
        }
        AU_TRY(step_batch(optimiser, batch, size));
    }
    return AU_OK;
}
