/* How a number in a traced graph follows from the sizes of the graph's free axes. */
#ifndef AU_INFER_SIZE_FORMULA_H
#define AU_INFER_SIZE_FORMULA_H

#include "models/model.h"

enum { AU_MAX_FREE_AXES = AU_MAX_PORTS * AU_MAX_AXES };

/* The number as one trace had it. */
typedef struct {
    const int *sizes; /* [axes] */
    double value;
} au_size_sample;

/*     a product:  constant · Π size[a] ^ terms[a]       as in a flattened size, or the divisor of a mean
 *     a sum:      constant + Σ size[a] · terms[a]       as in the end of a slice */
typedef struct {
    bool is_product, is_integer;
    int axes;
    double constant, terms[AU_MAX_FREE_AXES];
} au_size_formula;

/* Finds a formula that gives every sample; `formula` comes with `axes` and `is_integer` set. The terms are read from
 * the samples that differ from the first along one axis alone. False if neither form fits. */
bool au_fit_size_formula(const au_size_sample *samples, int count, au_size_formula *formula);

/* Adds its operators, which give a tensor of [1]. sizes: [axes], the names of such tensors of int64. */
const char *au_size_formula_onnx(au_graph *g, const au_size_formula *formula, const char *const *sizes);

#endif
