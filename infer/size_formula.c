/* Fits the formulas of size_formula.h, and writes them as ONNX operators. */
#include "infer/size_formula.h"

#include "nn/internal/graph.h"

#include <math.h>

static const double ROUNDING = 2e-6; /* of a float32 that a few operations have made, relative */

static double value_at(const au_size_formula *f, const int *sizes) {
    double value = f->constant;
    for (int a = 0; a < f->axes; a++)
        value = f->is_product ? value * pow(sizes[a], f->terms[a]) : value + sizes[a] * f->terms[a];
    return value;
}

/* The one axis along which the sizes differ, or -1. */
static int sole_change(const int *sizes, const int *others, int axes) {
    int found = -1;
    for (int a = 0; a < axes; a++) {
        if (sizes[a] == others[a]) continue;
        if (found >= 0) return -1;
        found = a;
    }
    return found;
}

/* A float may go with a power of a half, as the scale of attention does. Integers only multiply. */
static double term_of(const au_size_formula *f, au_size_sample from, au_size_sample to, int axis) {
    if (to.value == from.value) return 0;
    if (!f->is_product) {
        double slope = (to.value - from.value) / (to.sizes[axis] - from.sizes[axis]);
        return f->is_integer ? round(slope) : slope;
    }
    double exponent = log(to.value / from.value) / log((double)to.sizes[axis] / from.sizes[axis]);
    return f->is_integer ? fmax(round(exponent), 0) : round(2 * exponent) / 2;
}

static bool fit_form(const au_size_sample *samples, int count, au_size_formula *f) {
    for (int a = 0; a < f->axes; a++) f->terms[a] = 0;
    for (int i = 1; i < count; i++) {
        int axis = sole_change(samples[0].sizes, samples[i].sizes, f->axes);
        if (axis >= 0) f->terms[axis] = term_of(f, samples[0], samples[i], axis);
    }
    f->constant = f->is_product;
    double rest = value_at(f, samples[0].sizes);
    f->constant = f->is_product ? samples[0].value / rest : samples[0].value - rest;
    if (f->is_integer) f->constant = round(f->constant);
    for (int i = 0; i < count; i++) {
        double tolerance = f->is_integer ? 0 : ROUNDING * fabs(samples[i].value);
        if (!(fabs(value_at(f, samples[i].sizes) - samples[i].value) <= tolerance)) return false;
    }
    return true;
}

bool au_fit_size_formula(const au_size_sample *samples, int count, au_size_formula *formula) {
    formula->is_product = true;
    if (fit_form(samples, count, formula)) return true;
    formula->is_product = false;
    return fit_form(samples, count, formula);
}

static const char *number_onnx(au_graph *g, const au_size_formula *f, double value) {
    if (f->is_integer) return AU_ONNX_LONGS(g, (long)value);
    return au_onnx_floats(g, AU_SHAPE(1), au_clone(g->arena, &(float){(float)value}, sizeof(float)));
}

const char *au_size_formula_onnx(au_graph *g, const au_size_formula *f, const char *const *sizes) {
    const char *value = number_onnx(g, f, f->constant);
    for (int a = 0; a < f->axes; a++) {
        if (f->terms[a] == 0) continue;
        const char *size = f->is_integer ? sizes[a] : au_onnx_cast(g, sizes[a], AU_ONNX_FLOAT);
        if (f->terms[a] != 1) size = AU_ONNX(g, f->is_product ? "Pow" : "Mul", size, number_onnx(g, f, f->terms[a]));
        value = AU_ONNX(g, f->is_product ? "Mul" : "Add", value, size);
    }
    return value;
}
