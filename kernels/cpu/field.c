/* Field networks: a vector of points goes forward and back through one network while it is in the first-level cache. */
#include "kernels/cpu/cpu.h"

#define AU_LANE vec
#include "kernels/jet.h"

enum { MOST_PARTS = 16, TASKS_WANTED = 128 };

typedef vec jet[AU_JET];

/* One network's working memory. Weights keep their places in `w`; `sums` is packed for the network's own width. */
typedef struct {
    const au_field *f;
    const float *w;
    int width;
    jet *before, *after; /* [depth, width]: about the tanh */
    vec *tanhs, *sums;
    vec place[AU_PLACE_ROWS];
} network;

INLINE vec load_some(const float *p, int count) {
    if (count >= LANES) return load(p);
    vec v = {0};
    for (int i = 0; i < count; i++) v[i] = p[i];
    return v;
}

INLINE vec *sums_of(const network *n, int layer, int unit) { return n->sums + AU_FIELD_ROW(*n, layer, unit); }

/* `rows` results, each the sum over `count` jets of weights that lie `along` apart. */
INLINE void mix_jets(int rows, int count, const float *w, long across, long along, jet *in, jet *out) {
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int part = 0; part < AU_JET; part++) out[r][part] = splat(0);
    }
    for (int i = 0; i < count; i++, w += along) {
        vec factors[2];
        UNROLLED for (int r = 0; r < rows; r++) factors[r] = splat(w[r * across]);
        UNROLLED for (int part = 0; part < AU_JET; part++) {
            vec x = in[i][part];
            UNROLLED for (int r = 0; r < rows; r++) out[r][part] += factors[r] * x;
        }
    }
}

INLINE void sum_units(int rows, const network *n, int layer, int unit) {
    jet sums[2];
    const float *w = n->w + AU_FIELD_ROW(*n->f, layer, unit);
    long stride = n->f->width + 1;
    mix_jets(rows, n->width, w, stride, 1, n->after + (layer - 1) * n->width, sums);
    UNROLLED for (int r = 0; r < rows; r++) {
        n->tanhs[unit + r] = sums[r][0] + w[r * stride + stride - 1];
        UNROLLED for (int part = 1; part < AU_JET; part++) n->before[layer * n->width + unit + r][part] = sums[r][part];
    }
}

static void forward(const network *n, vec *value, vec *laplacian) {
    int width = n->width, depth = n->f->depth;
    for (int unit = 0; unit < width; unit++) {
        const float *w = n->w + 4 * unit;
        n->tanhs[unit] = w[0] * n->place[0] + w[1] * n->place[1] + w[2] * n->place[2] + w[3];
        UNROLLED for (int axis = 0; axis < 3; axis++) n->before[unit][axis + 1] = splat(w[axis]);
        n->before[unit][4] = splat(0);
    }
    for (int layer = 0; layer < depth; layer++) {
        for (int unit = 0; layer && unit + 1 < width; unit += 2) sum_units(2, n, layer, unit);
        if (layer && width % 2) sum_units(1, n, layer, width - 1);
        float *flat = (float *)n->tanhs;
#pragma omp simd
        for (int i = 0; i < width * LANES; i++) flat[i] = vector_tanh(flat[i]);
        for (int i = 0; i < width; i++)
            au_jet_tanh(n->tanhs[i], n->before[layer * width + i], n->after[layer * width + i]);
    }
    const float *w = n->w + AU_FIELD_ROW(*n->f, depth, 0);
    jet *last = n->after + (depth - 1) * width;
    vec sum = splat(w[n->f->width]), bend = {0};
    for (int i = 0; i < width; i++) sum += w[i] * last[i][0], bend += w[i] * last[i][4];
    *value = sum, *laplacian = bend;
}

/* The gradients of these units' weights, from the gradients that have replaced their jets. */
INLINE void learn_units(int rows, const network *n, int layer, int unit) {
    jet gradient[2], *in = n->after + (layer - 1) * n->width;
    vec *sums = sums_of(n, layer, unit);
    int width = n->width;
    UNROLLED for (int r = 0; r < rows; r++) {
        UNROLLED for (int part = 0; part < AU_JET; part++) gradient[r][part] =
            n->before[layer * width + unit + r][part];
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

/* Passes the gradients of `layer` down to these units of the layer below. */
INLINE void blame_units(int rows, const network *n, int layer, int unit) {
    jet gradient[2];
    mix_jets(rows, n->width, n->w + AU_FIELD_ROW(*n->f, layer, 0) + unit, 1, n->f->width + 1,
             n->before + layer * n->width, gradient);
    UNROLLED for (int r = 0; r < rows; r++) {
        int at = (layer - 1) * n->width + unit + r;
        au_jet_tanh_backward(n->after[at][0], gradient[r], n->before[at]);
    }
}

static void backward(const network *n, vec dvalue, vec dlaplacian) {
    int width = n->width, depth = n->f->depth;
    const float *w = n->w + AU_FIELD_ROW(*n->f, depth, 0);
    vec *sums = sums_of(n, depth, 0);
    sums[width] += dvalue;
    for (int i = 0, at = (depth - 1) * width; i < width; i++, at++) {
        sums[i] += dvalue * n->after[at][0] + dlaplacian * n->after[at][4];
        au_jet_tanh_backward(n->after[at][0], (jet){w[i] * dvalue, {0}, {0}, {0}, w[i] * dlaplacian}, n->before[at]);
    }
    for (int layer = depth - 1; layer > 0; layer--) {
        for (int unit = 0; unit + 1 < width; unit += 2) learn_units(2, n, layer, unit), blame_units(2, n, layer, unit);
        if (width % 2) learn_units(1, n, layer, width - 1), blame_units(1, n, layer, width - 1);
    }
    for (int unit = 0; unit < width; unit++) {
        const vec *gradient = n->before[unit];
        UNROLLED for (int axis = 0; axis < 3; axis++) n->sums[4 * unit + axis] +=
            gradient[0] * n->place[axis] + gradient[axis + 1];
        n->sums[4 * unit + 3] += gradient[0];
    }
}

static void collect(const network *n, float *dw) {
    for (int layer = 0; layer <= n->f->depth; layer++) {
        int inputs = layer ? n->width : 3;
        for (int unit = 0; unit < (layer < n->f->depth ? n->width : 1); unit++) {
            float *row = dw + AU_FIELD_ROW(*n->f, layer, unit);
            const vec *sums = sums_of(n, layer, unit);
            for (int i = 0; i < inputs; i++) row[i] = sum_lanes(sums[i]);
            row[layer ? n->f->width : 3] = sum_lanes(sums[inputs]);
        }
    }
}

/* result: the weights' gradients over these points, then the loss. */
static void run_points(const au_field *f, long index, int first, int end, vec *memory, float *result) {
    const float *plan = f->plan + index * AU_PLAN_SIZE;
    const float *places = f->places + (long)plan[AU_PLAN_SET] * AU_PLACE_ROWS * f->points;
    long weights = AU_FIELD_WEIGHTS(*f), jets = (long)f->depth * (int)plan[AU_PLAN_WIDTH];
    network n = {f,
                 f->w + index * weights,
                 (int)plan[AU_PLAN_WIDTH],
                 (jet *)memory,
                 (jet *)memory + jets,
                 memory + 2 * jets * AU_JET,
                 memory + 2 * jets * AU_JET + f->width};
    zero_run(weights + 1, result);
    for (int row = 0; !n.width && f->y && row < 2; row++)
        zero_run(end - first, f->y + (2 * index + row) * f->points + first);
    if (!n.width) return;
    zero_run((AU_FIELD_ROW(n, f->depth, 1)) * LANES, (float *)n.sums);
    vec loss = {0};
    for (int point = first; point < end; point += LANES) {
        int count = AU_MIN(LANES, end - point);
        long y = 2 * index * f->points + point;
        UNROLLED for (int row = 0; row < AU_PLACE_ROWS; row++) n.place[row] =
            load_some(places + (long)row * f->points + point, count) * (row < 3 ? plan[AU_PLAN_SCALE] : 1);
        vec value, bend, ends[3] = {{0}};
        forward(&n, &value, &bend);
        bend *= plan[AU_PLAN_CURVATURE];
        for (int i = 0; f->y && i < count; i++) f->y[y + i] = value[i], f->y[y + f->points + i] = bend[i];
        if (f->dy) ends[0] = load_some(f->dy + y, count), ends[1] = load_some(f->dy + y + f->points, count);
        if (f->goals)
            au_field_errors(value, bend, load_some(f->goals + index * f->points + point, count), n.place[AU_PLACE_DATA],
                            n.place[AU_PLACE_PHYSICS], ends);
        loss += ends[2];
        if (f->dw) backward(&n, ends[0], ends[1] * plan[AU_PLAN_CURVATURE]);
    }
    collect(&n, result);
    result[weights] = sum_lanes(loss);
}

/* Few networks are cut into runs of points too, so that many threads have work. */
static void field(au_device *device, const au_field *f) {
    int parts = AU_CLAMP(AU_MIN(TASKS_WANTED / f->networks, f->points / 256), 1, MOST_PARTS);
    int run = AU_CEIL_DIV(AU_CEIL_DIV(f->points, parts), LANES) * LANES;
    long weights = AU_FIELD_WEIGHTS(*f), own = 2L * f->depth * f->width * AU_JET + f->width + weights + 2;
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
                if (f->dw) move_run(weights, result, f->dw + index * weights, part > 0);
                if (f->loss) move_run(1, result + weights, f->loss + index, part > 0);
            }
        }
    }
}

void FOR_SET(field)(au_kernels *table) { table->field = field; }
