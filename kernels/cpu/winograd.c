/* Convolutions of stride 1 by Winograd's method: tiles of the images and the filters go to a domain of a few
 * "points", where each point is one matrix product. Both gradients use the same three transforms, transposed.
 * Weights are transformed a cache-sized block at a time, and never stored in that domain. */
#include "kernels/cpu/cpu.h"
#include "kernels/cpu/winograd_rules.h"

enum {
    SKEW = 16,          /* floats between planes, to spread them over the cache sets */
    SLAB = 64,          /* channels that lie together in a transformed operand */
    GROUP_TILES = 96,   /* about this many tiles share one transform of the weights */
    WEIGHT_TILES = 256, /* and this many one pass over their gradient */
    FILTER_PLANE = SLAB * PANEL + SKEW,
    MAX_PARTIAL_SUMS = 1 << 20,
    SUM_PLANE = 2 * SLAB * PANEL + SKEW
};

typedef void transform_function(const vec *in, int in_step, vec *out, int out_step);

typedef struct {
    const rule *down, *across;
    transform_function *to_points[3], *from_points[3]; /* by operand */
} scheme;

#define TRANSFORM(name, down, across, what, back)                                            \
    static void name##_##what##_##back(const vec *in, int in_step, vec *out, int out_step) { \
        transform_tile(&(down), &(across), what, back, in, in_step, out, out_step);          \
    }
#define BOTH_WAYS(name, down, across, what) \
    TRANSFORM(name, down, across, what, 0) TRANSFORM(name, down, across, what, 1)
#define SCHEME(name, down, across)                                                           \
    BOTH_WAYS(name, down, across, OF_INPUT)                                                  \
    BOTH_WAYS(name, down, across, OF_FILTER)                                                 \
    BOTH_WAYS(name, down, across, OF_OUTPUT)                                                 \
    static const scheme name = {&(down),                                                     \
                                &(across),                                                   \
                                {name##_OF_INPUT_0, name##_OF_FILTER_0, name##_OF_OUTPUT_0}, \
                                {name##_OF_INPUT_1, name##_OF_FILTER_1, name##_OF_OUTPUT_1}}

SCHEME(small_3x3, TWO_FROM_THREE, TWO_FROM_THREE);
SCHEME(large_3x3, FOUR_FROM_THREE, FOUR_FROM_THREE);
SCHEME(row_1x5, ONE_TAP, FOUR_FROM_FIVE);
SCHEME(rows_2x5, TWO_TAPS, FOUR_FROM_FIVE);

/* The tiles of one bank in a run of items. */
typedef struct {
    const conv_job *job;
    const scheme *scheme;
    int points, per_axis[2];
    int bank, first_panel, per_item, first_item, count;
    int *rows[3]; /* by operand, from map_tiles */
} tiling;

static int channels_of(const tiling *t, operand what) {
    return what == OF_INPUT ? t->job->conv->in : t->job->conv->out;
}

static int cells_of(const tiling *t, operand what) {
    return t->scheme->down->size[what] * t->scheme->across->size[what];
}

/* rows: [per_item, cells] gets where each cell of each tile lies in one item of x or y, or -1 where it is outside. */
static void map_tiles(const tiling *t, operand what, int *rows) {
    const au_conv *c = t->job->conv;
    const rule *down = t->scheme->down, *across = t->scheme->across;
    const int *size = what == OF_INPUT ? c->padded : c->size_out;
    for (int tile = 0; tile < t->per_item; tile++) {
        int panel = t->first_panel + tile / t->per_axis[1] / t->per_axis[0];
        int top = tile / t->per_axis[1] % t->per_axis[0] * down->size[OF_OUTPUT],
            left = tile % t->per_axis[1] * across->size[OF_OUTPUT];
        for (int i = top; i < top + down->size[what]; i++) {
            for (int j = left; j < left + across->size[what]; j++) {
                int row = i < size[0] && j < size[1] ? (panel * size[0] + i) * size[1] + j : -1;
                *rows++ = what == OF_INPUT && row >= 0 ? c->halo.source[row] : row;
            }
        }
    }
}

/* One tile's rows, and the offset of its item. */
typedef struct {
    const int *rows;
    long start;
} place;

INLINE place locate(const tiling *t, operand what, int tile) {
    const au_conv *c = t->job->conv;
    long item = t->first_item + tile / t->per_item;
    return (place){t->rows[what] + (long)(tile % t->per_item) * cells_of(t, what),
                   item * (what == OF_INPUT ? c->rows_in : c->rows_out) * channels_of(t, what)};
}

/* A transformed operand is [channels / slab, points, tiles, slab]. */
static long plane_of(int tiles, int slab) { return (long)tiles * slab + SKEW; }

static long operand_size(const tiling *t, int tiles, operand what, int slab) {
    return (long)AU_CEIL_DIV(channels_of(t, what), slab) * t->points * plane_of(tiles, slab);
}

/* Shares the tiles among the threads of the enclosing parallel region. */
static void transform_operand(const tiling *t, operand what, const float *source, int slab, float *planes) {
    enum { RUN = 8 }; /* tiles that go together, so that each plane is written in long runs */
    long plane = plane_of(t->count, slab);
    int cells = cells_of(t, what), channels = channels_of(t, what), runs = AU_CEIL_DIV(t->count, RUN),
        blocks = AU_CEIL_DIV(channels, 2 * SLAB);
#pragma omp for schedule(dynamic)
    for (int task = 0; task < runs * blocks; task++) {
        int first = task % runs * RUN, count = AU_MIN(RUN, t->count - first), start = task / runs * 2 * SLAB;
        place places[RUN];
        for (int i = 0; i < count; i++) places[i] = locate(t, what, first + i);
        for (int base = start; base < AU_MIN(start + 2 * SLAB, channels); base += slab) {
            for (int i = 0; i < count; i++) {
                float *to = planes + base / slab * t->points * plane + (long)(first + i) * slab;
                for (int channel = base; channel < AU_MIN(base + slab, channels); channel += LANES, to += LANES) {
                    vec tile[MAX_TILE];
                    const float *from = source + places[i].start + channel;
                    for (int cell = 0; cell < cells; cell++) {
                        long row = places[i].rows[cell];
                        tile[cell] = row < 0 ? splat(0) : load(from + row * channels);
                    }
                    t->scheme->to_points[what](tile, 1, (vec *)to, (int)(plane / LANES));
                }
            }
        }
    }
}

/* Transforms the weights from `deep` summed channels at `from` to `wide` result channels at `to`, into
 * filters: [points, deep, PANEL]. Going forward the result channels are the rows of w, which takes a transposition. */
static void transform_filters(const tiling *t, int from, int deep, int to, int wide, float *filters) {
    const au_conv *c = t->job->conv;
    const float *w = t->job->w + t->bank * AU_BANK_WEIGHTS(c);
    long row = (long)c->taps * c->in;
    transform_function *transform = t->scheme->to_points[OF_FILTER];
    if (t->job->pass == BACKWARD_INPUT) {
        for (int k = 0; k < deep; k++) {
            const float *taps = w + (from + k) * row + to;
            for (int tap = 0; tap < c->taps; tap++) __builtin_prefetch(taps + 4 * row + (long)tap * c->in);
            for (int lane = 0; lane < wide; lane += LANES)
                transform((const vec *)(taps + lane), c->in / LANES, (vec *)(filters + k * PANEL + lane),
                          FILTER_PLANE / LANES);
        }
        return;
    }
    for (int lane = 0; lane < wide; lane += LANES) {
        for (int k = 0; k < deep; k += 16) { /* a cache line of each row, used up before the next evicts it */
            vec taps[10][16];
            for (int tap = 0; tap < c->taps; tap++) {
                const float *at = w + (to + lane) * row + (long)tap * c->in + from + k;
                UNROLLED for (int q = 0; q < 16; q += 4) load_columns(at + q, row, &taps[tap][q]);
            }
            for (int q = 0; q < 16; q++)
                transform(&taps[0][q], 16, (vec *)(filters + (k + q) * PANEL + lane), FILTER_PLANE / LANES);
        }
    }
}

/* Takes sums: [points, tiles, PANEL] back, into y or onto dx. */
static void write_tiles(const tiling *t, int first, int count, int channel, int wide, const float *sums) {
    const conv_job *job = t->job;
    operand what = job->pass == FORWARD ? OF_OUTPUT : OF_INPUT;
    float *out = job->out + channel;
    bool add = adds(job) || what == OF_INPUT;
    long cells = cells_of(t, what), channels = channels_of(t, what);
    for (int i = 0; i < count; i++) {
        place to = locate(t, what, first + i);
        vec tile[MAX_TILE][2], bias[2] = {{0}, {0}};
        for (int v = 0; v < wide / LANES; v++) {
            t->scheme->from_points[what]((const vec *)(sums + i * PANEL) + v, (int)(plane_of(count, PANEL) / LANES),
                                         &tile[0][v], 2);
            if (job->bias) bias[v] = load(job->bias + (long)t->bank * job->conv->out + channel + v * LANES);
        }
        for (int cell = 0; cell < cells; cell++) {
            if (to.rows[cell] < 0) continue;
            UNROLLED for (int v = 0; v < 2; v++) {
                if (v * LANES >= wide) break;
                float *at = out + to.start + to.rows[cell] * channels + v * LANES;
                store(at, add ? load(at) + tile[cell][v] + bias[v] : tile[cell][v] + bias[v]);
            }
        }
    }
}

/* Brings one point's share of the weights that the next block will transform into the cache. */
static void prefetch_filters(const tiling *t, int point, int from, int to) {
    const au_conv *c = t->job->conv;
    if (t->job->pass != FORWARD) return;
    if (from >= c->in) from = 0, to += PANEL * omp_get_num_threads();
    if (to + PANEL > c->out) return;
    const float *w = t->job->w + t->bank * AU_BANK_WEIGHTS(c) + (long)to * c->taps * c->in + from;
    for (int run = point; run < PANEL * c->taps; run += t->points) {
        UNROLLED for (int k = 0; k < SLAB; k += 16) __builtin_prefetch(w + (long)run * c->in + k, 0, 2);
    }
}

/* The forward pass or the input gradient. A task is a panel of result channels for a group of whole items. */
static void filter_tiles(const tiling *t, int group, float *planes, float *own) {
    bool forward = t->job->pass == FORWARD;
    operand from = forward ? OF_INPUT : OF_OUTPUT;
    int summed = channels_of(t, from), results = channels_of(t, forward ? OF_OUTPUT : OF_INPUT),
        panels = AU_CEIL_DIV(results, PANEL);
    long plane = plane_of(t->count, SLAB);
    float *filters = own, *sums = own + t->points * FILTER_PLANE;
    transform_operand(t, from, forward ? t->job->x : t->job->y, SLAB, planes);
#pragma omp for schedule(dynamic)
    for (int task = 0; task < AU_CEIL_DIV(t->count, group) * panels; task++) {
        int first = task / panels * group, count = AU_MIN(group, t->count - first);
        int channel = task % panels * PANEL, wide = AU_MIN(PANEL, results - channel);
        for (int k = 0; k < summed; k += SLAB) {
            int deep = AU_MIN(SLAB, summed - k);
            transform_filters(t, k, deep, channel, wide, filters);
            for (int point = 0; point < t->points; point++) {
                prefetch_filters(t, point, k + SLAB, channel);
                matrix tiles = {planes + (k / SLAB * t->points + point) * plane + (long)first * SLAB, SLAB, 1};
                multiply_panel(count, wide, deep, tiles, filters + point * FILTER_PLANE,
                               sums + point * plane_of(count, PANEL), PANEL, k > 0);
            }
        }
        write_tiles(t, first, count, channel, wide, sums);
    }
}

/* The weight gradient comes in blocks: a slab of output channels by two panels of input channels. */
typedef struct {
    int out, high, in, wide;
} weight_block;

static int count_blocks(const au_conv *c) { return AU_CEIL_DIV(c->out, SLAB) * AU_CEIL_DIV(c->in, 2 * PANEL); }

static weight_block block_at(const au_conv *c, int index) {
    int across = AU_CEIL_DIV(c->in, 2 * PANEL), out = index / across * SLAB, in = index % across * 2 * PANEL;
    return (weight_block){out, AU_MIN(SLAB, c->out - out), in, AU_MIN(2 * PANEL, c->in - in)};
}

/* sums: [points, SLAB, 2 PANEL] */
static void learn_point(const tiling *t, weight_block b, int point, const float *x, const float *dy, float *sums) {
    matrix a = {dy + (b.out / SLAB * t->points + point) * plane_of(t->count, SLAB), 1, SLAB};
    for (int i = 0; i < b.wide; i += PANEL) {
        const float *panel = x + ((b.in + i) / PANEL * t->points + point) * plane_of(t->count, PANEL);
        multiply_panel(b.high, AU_MIN(PANEL, b.wide - i), t->count, a, panel, sums + point * SUM_PLANE + i, 2L * PANEL,
                       false);
    }
}

static void write_filter(const tiling *t, weight_block b, int k, const float *sums, float *dw, bool add) {
    const au_conv *c = t->job->conv;
    dw += (long)(b.out + k) * c->taps * c->in + b.in;
    vec taps[10][4];
    for (int v = 0; v < b.wide / LANES; v++)
        t->scheme->from_points[OF_FILTER]((const vec *)(sums + k * 2 * PANEL) + v, SUM_PLANE / LANES, &taps[0][v], 4);
    for (int tap = 0; tap < c->taps; tap++) {
        __builtin_prefetch(dw + (2L * c->taps + tap) * c->in, 1);
        move_run(b.wide, (const float *)taps[tap], dw + (long)tap * c->in, add);
    }
}

/* A task is a block, or one point of it if the blocks are too few for the threads. `sums` has room for each thread's
 * block, or then for all. */
static void learn_tiles(const tiling *t, float *dw, bool add, bool by_point, float *planes, float *sums) {
    const au_conv *c = t->job->conv;
    float *x = planes, *dy = planes + operand_size(t, t->count, OF_INPUT, PANEL);
    long size = (long)t->points * SUM_PLANE;
    transform_operand(t, OF_INPUT, t->job->x, PANEL, x);
    transform_operand(t, OF_OUTPUT, t->job->y, SLAB, dy);
    if (by_point) {
#pragma omp for collapse(2)
        for (int point = 0; point < t->points; point++) {
            for (int i = 0; i < count_blocks(c); i++) learn_point(t, block_at(c, i), point, x, dy, sums + i * size);
        }
#pragma omp for collapse(2)
        for (int k = 0; k < AU_MIN(SLAB, c->out); k++) {
            for (int i = 0; i < count_blocks(c); i++) {
                if (k < block_at(c, i).high) write_filter(t, block_at(c, i), k, sums + i * size, dw, add);
            }
        }
        return;
    }
    sums += size * omp_get_thread_num();
#pragma omp for schedule(dynamic)
    for (int i = 0; i < count_blocks(c); i++) {
        weight_block b = block_at(c, i);
        for (int point = 0; point < t->points; point++) learn_point(t, b, point, x, dy, sums);
        for (int k = 0; k < b.high; k++) write_filter(t, b, k, sums, dw, add);
    }
}

static const scheme *choose_scheme(const au_conv *c) {
    bool plain = c->panels && c->groups == 1 && c->stride[0] == 1 && c->stride[1] == 1 && c->dilation[0] == 1 &&
                 c->dilation[1] == 1;
    if (!plain || c->in % 16 || c->out % 16 || c->in * c->out < 16 * 32 || c->size_out[1] < 2) return NULL;
    if (c->kernel[0] == 3 && c->kernel[1] == 3)
        return AU_MIN(c->size_out[0], c->size_out[1]) > 2 ? &large_3x3 : &small_3x3;
    if (c->kernel[0] <= 2 && c->kernel[1] == 5) return c->kernel[0] == 1 ? &row_1x5 : &rows_2x5;
    return NULL;
}

/* How many items of `per_item` tiles make even runs of about `tiles` tiles. */
static int items_for(int tiles, int per_item, int batch) {
    int items = AU_CLAMP(tiles / per_item, 1, batch);
    return AU_CEIL_DIV(batch, AU_CEIL_DIV(batch, items));
}

/* How a team of threads goes through the items, and its working memory in floats. */
typedef struct {
    int threads, items, group; /* items in a run; tiles that share a transform of the weights */
    bool by_point;
    long shared, own, floats;
} plan;

static plan plan_for(const tiling *t, int threads) {
    const au_conv *c = t->job->conv;
    bool learning = t->job->pass == BACKWARD_WEIGHT;
    int group_items = items_for(learning ? WEIGHT_TILES : GROUP_TILES, t->per_item, c->batch);
    /* Items are taken in runs whose transforms can stay in the shared cache, but long enough to busy every thread. */
    int panels = AU_CEIL_DIV(t->job->pass == FORWARD ? c->out : c->in, PANEL);
    plan p = {threads,
              learning || threads == 1 ? group_items : AU_MIN(c->batch, group_items * AU_CEIL_DIV(4 * threads, panels)),
              group_items * t->per_item, learning && threads > 1 && count_blocks(c) < 2 * threads};
    int tiles = p.items * t->per_item;
    p.shared = learning ? operand_size(t, tiles, OF_INPUT, PANEL) + operand_size(t, tiles, OF_OUTPUT, SLAB)
                        : operand_size(t, tiles, t->job->pass == FORWARD ? OF_INPUT : OF_OUTPUT, SLAB);
    p.own = t->points * (learning ? SUM_PLANE : FILTER_PLANE + plane_of(p.group, PANEL));
    p.floats = p.shared + p.own * (p.by_point ? count_blocks(c) : threads);
    return p;
}

static void run_items(tiling t, plan p, int first, int end, float *dw, bool add, float *scratch) {
#pragma omp parallel firstprivate(t) num_threads(p.threads)
    for (t.first_item = first; t.first_item < end; t.first_item += p.items) {
        t.count = AU_MIN(p.items, end - t.first_item) * t.per_item;
        if (t.job->pass == BACKWARD_WEIGHT)
            learn_tiles(&t, dw, add || t.first_item > first, p.by_point, scratch, scratch + p.shared);
        else
            filter_tiles(&t, p.group, scratch, scratch + p.shared + p.own * omp_get_thread_num());
    }
}

/* Passing transforms from core to core is slow. So where the runs of items go evenly among the threads, each thread
 * works apart, and the runs' weight gradients are added afterwards in the same order. */
static void run_bank(au_device *device, tiling t) {
    const au_conv *c = t.job->conv;
    plan p = plan_for(&t, 1);
    int threads = omp_get_max_threads(), runs = AU_CEIL_DIV(c->batch, p.items);
    long weights = t.job->pass == BACKWARD_WEIGHT ? AU_BANK_WEIGHTS(c) : 0;
    bool apart = threads > 1 && (runs % threads == 0 || runs >= 8 * threads) && runs * weights <= MAX_PARTIAL_SUMS;
    if (!apart) p = plan_for(&t, threads);
    long floats = apart ? threads * p.floats + (runs - 1) * weights : p.floats;
    float *scratch = au_host_scratch(device, (size_t)(floats + 2L * t.per_item * MAX_TILE));
    if (!scratch) return;
    t.rows[OF_INPUT] = (int *)(scratch + floats);
    t.rows[OF_OUTPUT] = t.rows[OF_INPUT] + (long)t.per_item * MAX_TILE;
    map_tiles(&t, OF_INPUT, t.rows[OF_INPUT]);
    map_tiles(&t, OF_OUTPUT, t.rows[OF_OUTPUT]);
    float *dw = t.job->out + t.bank * weights;
    if (!apart) {
        run_items(t, p, 0, c->batch, dw, adds(t.job), scratch);
        return;
    }
    float *partial = scratch + threads * p.floats;
#pragma omp parallel
    {
#pragma omp for
        for (int run = 0; run < runs; run++)
            run_items(t, p, run * p.items, AU_MIN((run + 1) * p.items, c->batch),
                      run ? partial + (run - 1) * weights : dw, !run && adds(t.job),
                      scratch + p.floats * omp_get_thread_num());
        add_partial_sums(runs - 1, weights, partial, dw);
    }
}

bool winograd_conv(au_device *device, const conv_job *job) {
    const au_conv *c = job->conv;
    const scheme *s = choose_scheme(c);
    if (!s || (uintptr_t)job->w % sizeof(vec)) return false;
    tiling t = {job, s, s->down->points * s->across->points,
                .per_axis = {AU_CEIL_DIV(c->size_out[0], s->down->size[OF_OUTPUT]),
                             AU_CEIL_DIV(c->size_out[1], s->across->size[OF_OUTPUT])}};
    if (job->pass == BACKWARD_INPUT && !adds(job))
        device->kernels->fill(device, (long)c->batch * c->rows_in * c->in, 0, job->out);
    int panel_rows = c->size_out[0] * c->size_out[1];
    for (t.bank = 0; t.bank < c->banks; t.bank++) {
        bank_span span = span_of(c, t.bank);
        t.first_panel = span.first_row / panel_rows;
        t.per_item = span.rows / panel_rows * t.per_axis[0] * t.per_axis[1];
        run_bank(device, t);
    }
    return true;
}
