/* Many small tanh networks, with their exact Laplacians and the gradients of both. Each unit carries a jet: its
 * value, its three derivatives by the coordinates, and its Laplacian. A linear layer acts on each of the five alike,
 * and kernels/jet.h takes them through tanh:
 *
 *     z[unit] = sum over i of w[unit, i] a[i] + bias,      a[unit] = tanh(z[unit])
 *     dw[unit, i] += sum over the jet's parts of dz[unit] a[i],      da[i] = sum over units of w[unit, i] dz[unit]
 *
 * VECTORS vectors of points go forward and back through one network while that is in the L1 cache. Each layer
 * takes its products, its tanh and its jets in loops of their own, since each then has enough independent sums. */
#include "kernels/cpu/cpu.h"

#define AU_LANE vec
#include "kernels/jet.h"

enum { MAX_PARTS = 16, TARGET_TASKS = 128 }; /* runs of points in a network; tasks in all */
enum { VECTORS = 2 };
_Static_assert(VECTORS == 2, "the tiles below are written out for two vectors of points");

typedef vec jet[AU_JET];
typedef jet unit_jets[VECTORS];
typedef vec point_rows[AU_POINT_ROWS];

/* One network's working memory. Weights keep their places in `w`; `sums` is packed for the network's own width. */
typedef struct {
    const float *w;
    int depth, width, max_width;
    unit_jets *jets;  /* [depth, width]: a, and in the backward pass dz in its place */
    unit_jets *outer; /* [width]: da */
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
INLINE unit_jets *jets_of(network n, int layer) { return n.jets + (long)layer * n.width; }

/* out[r] = sum over i < count of w(r, i) in[i], for two jets: one vector of two units, or both vectors of one. */
INLINE void linear_tile(int rows, int first_vector, int count, matrix w, unit_jets *in, unit_jets *out) {
    int columns = 2 / rows * AU_JET;
    vec sums[2][2 * AU_JET];
    const vec *x = in[0][first_vector];
    UNROLLED for (int c = 0; c < columns; c++) {
        UNROLLED for (int r = 0; r < rows; r++) sums[r][c] = w.at[r * w.row] * x[c];
    }
    for (int i = 1; i < count; i++) {
        w.at += w.column;
        x += VECTORS * AU_JET;
        UNROLLED for (int c = 0; c < columns; c++) {
            vec value = x[c];
            if (rows > 1) KEEP_IN_REGISTER(value);
            UNROLLED for (int r = 0; r < rows; r++) sums[r][c] += w.at[r * w.row] * value;
        }
    }
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int c = 0; c < columns; c++)((vec *)out[r][first_vector])[c] = sums[r][c];
    }
}

INLINE void linear(int width, matrix w, unit_jets *in, unit_jets *out) {
    for (int unit = 0; unit + 1 < width; unit += 2, w.at += 2 * w.row) {
        for (int v = 0; v < VECTORS; v++) linear_tile(2, v, width, w, in, out + unit);
    }
    if (width % 2) linear_tile(1, 0, width, w, in, out + width - 1);
}

/* The value of each jet becomes tanh(value + bias). */
INLINE void tanh_of_units(int units, const float *bias, long stride, unit_jets *z) {
    vec values[2 * VECTORS];
    UNROLLED for (int i = 0; i < units * VECTORS; i++) values[i] =
        z[i / VECTORS][i % VECTORS][0] + bias[i / VECTORS * stride];
    tanh_of_vectors(units * VECTORS, values);
    UNROLLED for (int i = 0; i < units * VECTORS; i++) z[i / VECTORS][i % VECTORS][0] = values[i];
}

INLINE void tanh_of_layer(int width, const float *bias, long stride, unit_jets *z) {
    for (int unit = 0; unit + 1 < width; unit += 2) tanh_of_units(2, bias + unit * stride, stride, z + unit);
    if (width % 2) tanh_of_units(1, bias + (width - 1) * stride, stride, z + width - 1);
}

/* The first layer's derivatives are its weights, and its Laplacian is 0. */
INLINE void first_layer(network n, point_rows *points) {
    for (long unit = 0; unit < n.width; unit++) {
        const float *w = n.w + 4 * unit;
        UNROLLED for (int v = 0; v < VECTORS; v++) n.jets[unit][v][0] =
            w[0] * points[v][0] + w[1] * points[v][1] + w[2] * points[v][2];
    }
    tanh_of_layer(n.width, n.w + 3, 4, n.jets);
    for (long unit = 0; unit < n.width; unit++) {
        const float *w = n.w + 4 * unit;
        jet z = {{0}, splat(w[0]), splat(w[1]), splat(w[2])};
        UNROLLED for (int v = 0; v < VECTORS; v++) au_jet_tanh(n.jets[unit][v][0], z, n.jets[unit][v]);
    }
}

INLINE void hidden_layer(network n, int layer) {
    const float *w = weights_of(n, layer, 0);
    unit_jets *out = jets_of(n, layer);
    linear(n.width, (matrix){w, n.max_width + 1, 1}, out - n.width, out);
    tanh_of_layer(n.width, w + n.max_width, n.max_width + 1, out);
    for (int unit = 0; unit < n.width; unit++) {
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            vec *a = out[unit][v];
            au_jet_tanh(a[0], (jet){a[0], a[1], a[2], a[3], a[4]}, a);
        }
    }
}

/* results: [VECTORS, value or Laplacian] */
INLINE void forward(network n, point_rows *points, vec results[VECTORS][2]) {
    first_layer(n, points);
    for (int layer = 1; layer < n.depth; layer++) hidden_layer(n, layer);
    const float *w = weights_of(n, n.depth, 0);
    unit_jets *last = jets_of(n, n.depth - 1);
    vec sums[VECTORS][2] = {0};
    for (int i = 0; i < n.width; i++) {
        UNROLLED for (int k = 0; k < 2 * VECTORS; k++) sums[k / 2][k % 2] += w[i] * last[i][k / 2][k % 2 * 4];
    }
    UNROLLED for (int v = 0; v < VECTORS; v++) {
        results[v][0] = sums[v][0] + w[n.max_width];
        results[v][1] = sums[v][1];
    }
}

/* sums[r, c] += the product of dz[r] and a[c], over their vectors and parts. */
INLINE void gradient_tile(int rows, int columns, const vec *dz, const vec *a, vec *sums, long stride) {
    enum { DEEP = VECTORS * AU_JET };
    vec totals[3][4];
    UNROLLED for (int i = 0; i < rows * columns; i++) totals[i / columns][i % columns] =
        sums[i / columns * stride + i % columns];
#pragma GCC unroll 2
    for (int k = 0; k < DEEP; k++) {
        vec left[3];
        UNROLLED for (int r = 0; r < rows; r++) left[r] = dz[r * DEEP + k];
        UNROLLED for (int c = 0; c < columns; c++) {
            vec right = a[c * DEEP + k];
            KEEP_IN_REGISTER(right);
            UNROLLED for (int r = 0; r < rows; r++) totals[r][c] += left[r] * right;
        }
    }
    UNROLLED for (int i = 0; i < rows * columns; i++) sums[i / columns * stride + i % columns] =
        totals[i / columns][i % columns];
}

/* Even tiles of at most 4 columns. */
INLINE void gradient_rows(int rows, int width, unit_jets *dz, unit_jets *a, vec *sums) {
    for (int left = width, columns; left > 0; left -= columns, a += columns, sums += columns) {
        columns = left % 4 == 0 || left == 7 || left > 9 ? 4 : AU_MIN(left, 3);
        switch (columns) {
        case 4: gradient_tile(rows, 4, dz[0][0], a[0][0], sums, width + 1); break;
        case 3: gradient_tile(rows, 3, dz[0][0], a[0][0], sums, width + 1); break;
        case 2: gradient_tile(rows, 2, dz[0][0], a[0][0], sums, width + 1); break;
        default: gradient_tile(rows, 1, dz[0][0], a[0][0], sums, width + 1);
        }
    }
}

INLINE void add_weight_gradients(network n, int layer) {
    unit_jets *dz = jets_of(n, layer);
    unit_jets *a = dz - n.width;
    vec *sums = sums_of(n, layer, 0);
    long stride = n.width + 1;
    for (int unit = 0; unit < n.width; unit++) sums[unit * stride + n.width] += dz[unit][0][0] + dz[unit][1][0];
    for (int left = n.width, rows; left > 0; left -= rows, dz += rows, sums += rows * stride) {
        rows = left == 4 ? 2 : AU_MIN(left, 3);
        switch (rows) {
        case 3: gradient_rows(3, n.width, dz, a, sums); break;
        case 2: gradient_rows(2, n.width, dz, a, sums); break;
        default: gradient_rows(1, n.width, dz, a, sums);
        }
    }
}

/* a becomes dz. */
INLINE void back_through_tanh(vec *a, const vec *da) {
    au_jet_tanh_backward((jet){a[0], a[1], a[2], a[3], a[4]}, (jet){da[0], da[1], da[2], da[3], da[4]}, a);
}

/* gradients: [VECTORS, of the value or of the Laplacian] */
INLINE void backward(network n, point_rows *points, vec gradients[VECTORS][2]) {
    const float *w = weights_of(n, n.depth, 0);
    unit_jets *last = jets_of(n, n.depth - 1);
    vec *sums = sums_of(n, n.depth, 0);
    sums[n.width] += gradients[0][0] + gradients[1][0];
    for (int i = 0; i < n.width; i++) {
        vec sum = sums[i];
        UNROLLED for (int v = 0; v < VECTORS; v++) {
            sum += gradients[v][0] * last[i][v][0] + gradients[v][1] * last[i][v][4];
            back_through_tanh(last[i][v], (jet){w[i] * gradients[v][0], {0}, {0}, {0}, w[i] * gradients[v][1]});
        }
        sums[i] = sum;
    }
    for (int layer = n.depth - 1; layer > 0; layer--) {
        unit_jets *below = jets_of(n, layer - 1);
        add_weight_gradients(n, layer);
        linear(n.width, (matrix){weights_of(n, layer, 0), 1, n.max_width + 1}, below + n.width, n.outer);
        for (int unit = 0; unit < n.width; unit++) {
            UNROLLED for (int v = 0; v < VECTORS; v++) back_through_tanh(below[unit][v], n.outer[unit][v]);
        }
    }
    for (long unit = 0; unit < n.width; unit++) {
        jet *dz = n.jets[unit];
        UNROLLED for (int axis = 0; axis < 3; axis++) n.sums[4 * unit + axis] +=
            dz[0][axis + 1] + dz[1][axis + 1] + dz[0][0] * points[0][axis] + dz[1][0] * points[1][axis];
        n.sums[4 * unit + 3] += dz[0][0] + dz[1][0];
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

/* Writes y, and gives the gradients of the value and the Laplacian, for `count` points from `point`. Returns their
 * loss. */
INLINE vec find_errors(const au_batched_mlp *f, long index, int point, int count, const vec *rows, const vec *results,
                       vec *gradients) {
    float curvature = f->plan[index * AU_PLAN_SIZE + AU_PLAN_CURVATURE];
    long y = 2 * index * f->points + point;
    vec laplacian = results[1] * curvature;
    vec loss_terms[3] = {{0}}; /* the loss's derivatives by the value and the Laplacian, and the loss */
    if (f->y) {
        for (int i = 0; i < count; i++) {
            f->y[y + i] = results[0][i];
            f->y[y + f->points + i] = laplacian[i];
        }
    }
    if (f->dy) {
        loss_terms[0] = load_some(f->dy + y, count);
        loss_terms[1] = load_some(f->dy + y + f->points, count);
    }
    if (f->targets)
        au_mlp_errors(results[0], laplacian, load_some(f->targets + index * f->points + point, count),
                      rows[AU_POINT_DATA_WEIGHT], rows[AU_POINT_PHYSICS_WEIGHT], loss_terms);
    gradients[0] = loss_terms[0];
    gradients[1] = loss_terms[1] * curvature;
    return loss_terms[2];
}

/* result: the weights' gradients over these points, then the loss. */
static void run_points(const au_batched_mlp *f, long index, int first, int end, vec *memory, float *result) {
    const float *plan = f->plan + index * AU_PLAN_SIZE;
    const float *coordinates = f->coordinates + (long)plan[AU_PLAN_SET] * AU_POINT_ROWS * f->points;
    long weights = AU_MLP_WEIGHTS(*f);
    network n = {f->w + index * weights, f->depth, (int)plan[AU_PLAN_WIDTH], f->width, (unit_jets *)memory};
    n.outer = jets_of(n, n.depth);
    n.sums = (vec *)(n.outer + n.width);
    zero_floats(weights + 1, result);
    if (!n.width && f->y) {
        for (int row = 0; row < 2; row++) zero_floats(end - first, f->y + (2 * index + row) * f->points + first);
    }
    if (!n.width) return;
    zero_floats((AU_MLP_ROW(n, f->depth, 1)) * LANES, (float *)n.sums);
    vec loss = {0};
    for (int start = first; start < end; start += VECTORS * LANES) {
        point_rows points[VECTORS];
        vec results[VECTORS][2];
        vec gradients[VECTORS][2];
        for (int v = 0; v < VECTORS; v++) {
            int point = AU_MIN(start + v * LANES, end);
            UNROLLED for (int row = 0; row < AU_POINT_ROWS; row++) points[v][row] =
                load_some(coordinates + (long)row * f->points + point, end - point) *
                (row < 3 ? plan[AU_PLAN_SCALE] : 1);
        }
        forward(n, points, results);
        for (int v = 0; v < VECTORS; v++) {
            int point = AU_MIN(start + v * LANES, end);
            loss += find_errors(f, index, point, AU_MIN(LANES, end - point), points[v], results[v], gradients[v]);
        }
        if (f->dw) backward(n, points, gradients);
    }
    reduce_gradients(n, result);
    result[weights] = sum_lanes(loss);
}

/* Few networks are cut into runs of points too, so that many threads have work. */
static void batched_mlp(au_device *device, const au_batched_mlp *f) {
    int parts = AU_CLAMP(AU_MIN(TARGET_TASKS / f->networks, f->points / 256), 1, MAX_PARTS);
    int run = piece_of(f->points, parts, VECTORS * LANES);
    long weights = AU_MLP_WEIGHTS(*f);
    long own = (f->depth + 1L) * f->width * VECTORS * AU_JET + weights + 2;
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
