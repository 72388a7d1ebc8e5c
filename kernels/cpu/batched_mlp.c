/* Many small tanh networks, with their exact Laplacians and the gradients of both. Each unit carries a jet: its
 * value, its three derivatives by the coordinates, and its Laplacian. A linear layer acts on each of the five alike,
 * and kernels/jet.h takes them through tanh:
 *
 *     z[unit] = sum over i of w[unit, i] a[i] + bias,      a[unit] = tanh(z[unit])
 *     dw[unit, i] += sum over the jet's parts of dz[unit] a[i],      da[i] = sum over units of w[unit, i] dz[unit]
 *
 * A vector of points goes forward and back through one network while that is in the first-level cache. */
#include "kernels/cpu/cpu.h"

#define AU_LANE vec
#include "kernels/jet.h"

enum { MAX_PARTS = 16, TARGET_TASKS = 128 }; /* runs of points in a network; tasks in all */

typedef vec jet[AU_JET];

/* One network's working memory. Weights keep their places in `w`; `sums` is packed for the network's own width. */
typedef struct {
    const float *w;
    int depth, width, max_width;
    jet *jets, *gradients; /* [depth, width]: after the tanh, and before it */
    vec *sums;
} network;

INLINE vec load_some(const float *p, int count) {
    if (count >= LANES) return load(p);
    vec v = {0};
    for (int i = 0; i < count; i++) v[i] = p[i];
    return v;
}

INLINE const float *weights_of(network n, int layer, int unit) {
    return n.w + AU_MLP_ROW((au_batched_mlp){.width = n.max_width}, layer, unit);
}

INLINE vec *sums_of(network n, int layer, int unit) { return n.sums + AU_MLP_ROW(n, layer, unit); }

/* out[r] = sum over i < count of w[r row_stride + i input_stride] in[i], for `rows` <= 2 jets. */
INLINE void linear_jets(int rows, int count, const float *w, long row_stride, long input_stride, jet *in, jet *out) {
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int part = 0; part < AU_JET; part++) out[r][part] = w[r * row_stride] * in[0][part];
    }
    for (int i = 1; i < count; i++) {
        vec factors[2];
        UNROLLED for (int r = 0; r < rows; r++) factors[r] = splat(w[r * row_stride + i * input_stride]);
        UNROLLED for (int part = 0; part < AU_JET; part++) {
            vec x = in[i][part];
            UNROLLED for (int r = 0; r < rows; r++) out[r][part] += factors[r] * x;
        }
    }
}

/* a = tanh(z), of jets. */
INLINE void activate(const vec *z, vec *a) {
    float lanes[LANES];
    store(lanes, z[0]);
#pragma omp simd simdlen(LANES)
    for (int i = 0; i < LANES; i++) lanes[i] = vector_tanh(lanes[i]);
    au_jet_tanh(load(lanes), z, a);
}

INLINE void forward_units(int rows, network n, int layer, int unit) {
    jet sums[2];
    const float *w = weights_of(n, layer, unit);
    long stride = n.max_width + 1;
    linear_jets(rows, n.width, w, stride, 1, n.jets + (layer - 1) * n.width, sums);
    UNROLLED for (int r = 0; r < rows; r++) {
        sums[r][0] += w[r * stride + n.max_width];
        activate(sums[r], n.jets[layer * n.width + unit + r]);
    }
}

/* point_rows: x, y and z. The first layer's derivatives are its weights, and its Laplacian is 0. */
INLINE void forward(network n, const vec *point_rows, vec *value, vec *laplacian) {
    for (int unit = 0; unit < n.width; unit++) {
        const float *w = n.w + 4 * unit;
        activate((jet){w[3] + w[0] * point_rows[0] + w[1] * point_rows[1] + w[2] * point_rows[2], splat(w[0]),
                       splat(w[1]), splat(w[2])},
                 n.jets[unit]);
    }
    for (int layer = 1; layer < n.depth; layer++) {
        for (int unit = 0; unit + 1 < n.width; unit += 2) forward_units(2, n, layer, unit);
        if (n.width % 2) forward_units(1, n, layer, n.width - 1);
    }
    const float *w = weights_of(n, n.depth, 0);
    jet *last = n.jets + (n.depth - 1) * n.width;
    vec sum = splat(w[n.max_width]);
    vec laplacian_sum = {0};
    for (int i = 0; i < n.width; i++) {
        sum += w[i] * last[i][0];
        laplacian_sum += w[i] * last[i][4];
    }
    *value = sum;
    *laplacian = laplacian_sum;
}

/* Adds to the gradients of these units' weights. */
INLINE void add_weight_gradients(int rows, network n, int layer, int unit) {
    jet gradient[2];
    jet *in = n.jets + (layer - 1) * n.width;
    vec *sums = sums_of(n, layer, unit);
    int width = n.width;
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int part = 0; part < AU_JET; part++) gradient[r][part] =
            n.gradients[layer * width + unit + r][part];
        sums[r * (width + 1) + width] += gradient[r][0];
    }
    for (int i = 0; i < width; i++) {
        vec totals[2];
        UNROLLED for (int r = 0; r < rows; r++) totals[r] = sums[r * (width + 1) + i];
        UNROLLED for (int part = 0; part < AU_JET; part++) {
            vec x = in[i][part];
            UNROLLED for (int r = 0; r < rows; r++) totals[r] += gradient[r][part] * x;
        }
        UNROLLED for (int r = 0; r < rows; r++) sums[r * (width + 1) + i] = totals[r];
    }
}

/* Takes a unit's gradient back through its tanh. In the first layer it goes straight to the weights. */
INLINE void backward_unit(network n, const vec *point_rows, int layer, int unit, const vec *outer) {
    jet inner;
    au_jet_tanh_backward(n.jets[layer * n.width + unit], outer, inner);
    if (layer) {
        UNROLLED for (int part = 0; part < AU_JET; part++) n.gradients[layer * n.width + unit][part] = inner[part];
        return;
    }
    UNROLLED for (int axis = 0; axis < 3; axis++) n.sums[4 * unit + axis] +=
        inner[0] * point_rows[axis] + inner[axis + 1];
    n.sums[4 * unit + 3] += inner[0];
}

/* Passes the gradients of `layer` down to these units of the layer below. */
INLINE void backward_units(int rows, network n, const vec *point_rows, int layer, int unit) {
    jet outer[2];
    linear_jets(rows, n.width, weights_of(n, layer, 0) + unit, 1, n.max_width + 1, n.gradients + layer * n.width,
                outer);
    UNROLLED for (int r = 0; r < rows; r++) backward_unit(n, point_rows, layer - 1, unit + r, outer[r]);
}

INLINE void backward(network n, const vec *point_rows, vec dvalue, vec dlaplacian) {
    const float *w = weights_of(n, n.depth, 0);
    jet *last = n.jets + (n.depth - 1) * n.width;
    vec *sums = sums_of(n, n.depth, 0);
    sums[n.width] += dvalue;
    for (int i = 0; i < n.width; i++) {
        sums[i] += dvalue * last[i][0] + dlaplacian * last[i][4];
        backward_unit(n, point_rows, n.depth - 1, i, (jet){w[i] * dvalue, {0}, {0}, {0}, w[i] * dlaplacian});
    }
    for (int layer = n.depth - 1; layer > 0; layer--) {
        for (int unit = 0; unit + 1 < n.width; unit += 2) {
            add_weight_gradients(2, n, layer, unit);
            backward_units(2, n, point_rows, layer, unit);
        }
        if (n.width % 2) {
            add_weight_gradients(1, n, layer, n.width - 1);
            backward_units(1, n, point_rows, layer, n.width - 1);
        }
    }
}

/* Sums each weight's gradient over the lanes, into its place in dw. */
static void reduce_gradients(network n, float *dw) {
    for (int layer = 0; layer <= n.depth; layer++) {
        int inputs = layer ? n.width : 3;
        for (int unit = 0; unit < (layer < n.depth ? n.width : 1); unit++) {
            float *row = dw + (weights_of(n, layer, unit) - n.w);
            const vec *sums = sums_of(n, layer, unit);
            for (int i = 0; i < inputs; i++) row[i] = sum_lanes(sums[i]);
            row[layer ? n.max_width : 3] = sum_lanes(sums[inputs]);
        }
    }
}

/* result: the weights' gradients over these points, then the loss. */
static void run_points(const au_batched_mlp *f, long index, int first, int end, vec *memory, float *result) {
    const float *plan = f->plan + index * AU_PLAN_SIZE;
    const float *coordinates = f->coordinates + (long)plan[AU_PLAN_SET] * AU_POINT_ROWS * f->points;
    long weights = AU_MLP_WEIGHTS(*f);
    long jets = (long)f->depth * (int)plan[AU_PLAN_WIDTH];
    network n = {
        f->w + index * weights,    f->depth, (int)plan[AU_PLAN_WIDTH], f->width, (jet *)memory, (jet *)memory + jets,
        memory + 2 * jets * AU_JET};
    zero_floats(weights + 1, result);
    for (int row = 0; !n.width && f->y && row < 2; row++)
        zero_floats(end - first, f->y + (2 * index + row) * f->points + first);
    if (!n.width) return;
    zero_floats((AU_MLP_ROW(n, f->depth, 1)) * LANES, (float *)n.sums);
    vec loss = {0};
    for (int point = first; point < end; point += LANES) {
        int count = AU_MIN(LANES, end - point);
        vec point_rows[AU_POINT_ROWS];
        long y = 2 * index * f->points + point;
        UNROLLED for (int row = 0; row < AU_POINT_ROWS; row++) point_rows[row] =
            load_some(coordinates + (long)row * f->points + point, count) * (row < 3 ? plan[AU_PLAN_SCALE] : 1);
        vec value;
        vec laplacian;
        vec loss_terms[3] = {{0}}; /* the loss's derivatives by the value and the Laplacian, and the loss */
        forward(n, point_rows, &value, &laplacian);
        laplacian *= plan[AU_PLAN_CURVATURE];
        for (int i = 0; f->y && i < count; i++) {
            f->y[y + i] = value[i];
            f->y[y + f->points + i] = laplacian[i];
        }
        if (f->dy) {
            loss_terms[0] = load_some(f->dy + y, count);
            loss_terms[1] = load_some(f->dy + y + f->points, count);
        }
        if (f->targets)
            au_mlp_errors(value, laplacian, load_some(f->targets + index * f->points + point, count),
                          point_rows[AU_POINT_DATA_WEIGHT], point_rows[AU_POINT_PHYSICS_WEIGHT], loss_terms);
        loss += loss_terms[2];
        if (f->dw) backward(n, point_rows, loss_terms[0], loss_terms[1] * plan[AU_PLAN_CURVATURE]);
    }
    reduce_gradients(n, result);
    result[weights] = sum_lanes(loss);
}

/* Few networks are cut into runs of points too, so that many threads have work. */
static void batched_mlp(au_device *device, const au_batched_mlp *f) {
    int parts = AU_CLAMP(AU_MIN(TARGET_TASKS / f->networks, f->points / 256), 1, MAX_PARTS);
    int run = AU_CEIL_DIV(AU_CEIL_DIV(f->points, parts), LANES) * LANES;
    long weights = AU_MLP_WEIGHTS(*f);
    long own = 2L * f->depth * f->width * AU_JET + weights + 2;
    long shared = own * LANES * omp_get_max_threads();
    float *scratch = au_host_scratch(device, (size_t)(shared + (weights + 1) * parts * f->networks));
    if (!scratch) return;
#pragma omp parallel
    {
        /* The last networks are usually the widest, and go first so that the threads finish together. */
#pragma omp for schedule(dynamic)
        for (long task = (long)f->networks * parts - 1; task >= 0; task--) {
            int first = AU_MIN((int)(task % parts) * run, f->points);
            run_points(f, task / parts, first, AU_MIN(first + run, f->points),
                       (vec *)scratch + own * omp_get_thread_num(), scratch + shared + task * (weights + 1));
        }
#pragma omp for
        for (long index = 0; index < f->networks; index++) {
            for (int part = 0; part < parts; part++) {
                const float *result = scratch + shared + (index * parts + part) * (weights + 1);
                if (f->dw) copy_floats(weights, result, f->dw + index * weights, part > 0);
                if (f->loss) copy_floats(1, result + weights, f->loss + index, part > 0);
            }
        }
    }
}

void FOR_SET(batched_mlp)(au_kernels *table) { table->batched_mlp = batched_mlp; }
