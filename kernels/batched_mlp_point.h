/* One point through one network of a batched MLP, for the reference and CUDA kernels. `work` holds, `step` floats
 * apart, [depth, 2, width, AU_JET]: each layer's gradients before the tanh, and its jets after it. */
#ifndef AU_KERNELS_BATCHED_MLP_POINT_H
#define AU_KERNELS_BATCHED_MLP_POINT_H

#include "kernels/formulas.h"

#define AU_LANE float
#include "kernels/jet.h"

typedef struct {
    au_batched_mlp f;
    long network, point, step;
    float *work;
} au_mlp_cursor;

AU_FORMULA long au_mlp_work(au_batched_mlp f) { return 2L * f.depth * f.width * AU_JET; }

AU_FORMULA float au_mlp_spec(au_mlp_cursor at, int entry) { return at.f.plan[at.network * AU_PLAN_SIZE + entry]; }

AU_FORMULA float au_mlp_coordinate(au_mlp_cursor at, int row) {
    return at.f.coordinates[((long)au_mlp_spec(at, AU_PLAN_SET) * AU_POINT_ROWS + row) * at.f.points + at.point];
}

AU_FORMULA float *au_mlp_cell(au_mlp_cursor at, int layer, int after, int unit, int part) {
    return at.work + (((2L * layer + after) * at.f.width + unit) * AU_JET + part) * at.step;
}

/* One part of the jet that enters `layer`. The inputs' jets are the coordinates and their unit gradients. */
AU_FORMULA float au_mlp_input(au_mlp_cursor at, int layer, int unit, int part) {
    if (layer) return *au_mlp_cell(at, layer - 1, 1, unit, part);
    return part ? (float)(part == unit + 1) : au_mlp_spec(at, AU_PLAN_SCALE) * au_mlp_coordinate(at, unit);
}

AU_FORMULA const float *au_mlp_row(au_mlp_cursor at, int layer, int unit) {
    return at.f.w + at.network * AU_MLP_WEIGHTS(at.f) + AU_MLP_ROW(at.f, layer, unit);
}

AU_FORMULA float au_mlp_sum(au_mlp_cursor at, int layer, int unit, int part) {
    const float *row = au_mlp_row(at, layer, unit);
    int inputs = layer ? (int)au_mlp_spec(at, AU_PLAN_WIDTH) : 3;
    float sum = part ? 0 : row[layer ? at.f.width : 3];
    for (int i = 0; i < inputs; i++) sum += row[i] * au_mlp_input(at, layer, i, part);
    return sum;
}

AU_FORMULA void au_mlp_forward_unit(au_mlp_cursor at, int layer, int unit) {
    float jet[AU_JET];
    float after[AU_JET];
    for (int part = 0; part < AU_JET; part++) jet[part] = au_mlp_sum(at, layer, unit, part);
    au_jet_tanh(AU_TANH(jet[0]), jet, after);
    for (int part = 0; part < AU_JET; part++) *au_mlp_cell(at, layer, 1, unit, part) = after[part];
}

/* Writes y if it is wanted. loss_terms: [3] gets the gradients of the value and of the Laplacian, and the point's share
 * of the loss. */
AU_FORMULA void au_mlp_output(au_mlp_cursor at, float *loss_terms) {
    au_batched_mlp f = at.f;
    int width = (int)au_mlp_spec(at, AU_PLAN_WIDTH);
    float curvature = au_mlp_spec(at, AU_PLAN_CURVATURE);
    float value = width ? au_mlp_sum(at, f.depth, 0, 0) : 0;
    float laplacian = curvature * au_mlp_sum(at, f.depth, 0, 4);
    long y = 2 * at.network * f.points + at.point;
    if (f.y) {
        f.y[y] = value;
        f.y[y + f.points] = laplacian;
    }
    loss_terms[0] = f.dy && width ? f.dy[y] : 0;
    loss_terms[1] = f.dy ? f.dy[y + f.points] : 0;
    loss_terms[2] = 0;
    if (f.targets && width)
        au_mlp_errors(value, laplacian, f.targets[at.network * f.points + at.point],
                      au_mlp_coordinate(at, AU_POINT_DATA_WEIGHT), au_mlp_coordinate(at, AU_POINT_PHYSICS_WEIGHT),
                      loss_terms);
    loss_terms[1] *= curvature;
}

AU_FORMULA void au_mlp_backward_unit(au_mlp_cursor at, const float *loss_terms, int layer, int unit) {
    int width = (int)au_mlp_spec(at, AU_PLAN_WIDTH);
    bool last = layer + 1 == at.f.depth;
    float jet[AU_JET];
    float after[AU_JET];
    float before[AU_JET];
    for (int part = 0; part < AU_JET; part++) {
        float sum = last && part % 4 == 0 ? au_mlp_row(at, at.f.depth, 0)[unit] * loss_terms[part / 4] : 0;
        if (!last) {
            for (int next = 0; next < width; next++)
                sum += au_mlp_row(at, layer + 1, next)[unit] * *au_mlp_cell(at, layer + 1, 0, next, part);
        }
        after[part] = sum;
        jet[part] = *au_mlp_cell(at, layer, 1, unit, part);
    }
    au_jet_tanh_backward(jet, after, before);
    for (int part = 0; part < AU_JET; part++) *au_mlp_cell(at, layer, 0, unit, part) = before[part];
}

/* All of those in turn. With dw, it leaves the gradients in `work`. */
AU_FORMULA void au_mlp_point(au_mlp_cursor at, float *loss_terms) {
    int width = (int)au_mlp_spec(at, AU_PLAN_WIDTH);
    for (int i = 0; i < at.f.depth * width; i++) au_mlp_forward_unit(at, i / width, i % width);
    au_mlp_output(at, loss_terms);
    if (at.f.dw) {
        for (int i = at.f.depth * width - 1; i >= 0; i--) au_mlp_backward_unit(at, loss_terms, i / width, i % width);
    }
}

/* After au_mlp_point: the point's share of the gradient of one of the network's weights. */
AU_FORMULA float au_mlp_weight_gradient(au_mlp_cursor at, const float *loss_terms, int weight) {
    int max_width = at.f.width;
    int width = (int)au_mlp_spec(at, AU_PLAN_WIDTH);
    int later = weight - 4 * max_width;
    int layer = later < 0 ? 0 : 1 + later / (max_width + 1) / max_width;
    int unit = later < 0 ? weight / 4 : later / (max_width + 1) % max_width;
    int input = later < 0 ? weight % 4 : later % (max_width + 1);
    bool bias = input == (layer ? max_width : 3);
    if (unit >= width || (layer && !bias && input >= width)) return 0;
    float sum = 0;
    for (int part = 0; part < (bias ? 1 : (int)AU_JET); part++) {
        float gradient = layer < at.f.depth ? *au_mlp_cell(at, layer, 0, unit, part)
                         : part % 4         ? 0
                                            : loss_terms[part / 4];
        sum += gradient * (bias ? 1 : au_mlp_input(at, layer, input, part));
    }
    return sum;
}

#endif
