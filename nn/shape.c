/* Shapes: counting and comparing them. */
#include "nn/tape.h"

#include <limits.h>
#include <string.h>

long au_shape_count(au_shape shape) {
    long count = 1;
    for (int i = 0; i < shape.rank; i++) {
        if (shape.size[i] < 1 || __builtin_mul_overflow(count, shape.size[i], &count) || count > LONG_MAX / 16)
            return -1;
    }
    return count;
}

bool au_same_shape(au_shape a, au_shape b) {
    return a.rank == b.rank && !memcmp(a.size, b.size, (size_t)a.rank * sizeof(int));
}

bool au_around_axis(const au_tensor *x, int *axis, au_broadcast *view) {
    if (!x) return false;
    if (*axis < 0) *axis += x->shape.rank;
    if (*axis < 0 || *axis >= x->shape.rank) {
        au_shape_error("axis", "a tensor that has the axis", x, NULL);
        return false;
    }
    *view = (au_broadcast){1, x->shape.size[*axis], 1, false};
    for (int i = 0; i < *axis; i++) view->outer *= x->shape.size[i];
    view->inner = x->count / view->outer / view->middle;
    return true;
}
