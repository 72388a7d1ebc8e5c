/* The weights' gradient by Winograd's method, which winograd.h describes. The items are cut into runs by shape alone.
 * Each run's sums go back through G, and the runs' gradients are added in order. */
#include "kernels/cpu/winograd.h"

enum {
    HEIGHT = 48,           /* output channels that lie together in DY: whole vectors, and whole tiles of a product */
    SUMMED_TILES = 128,    /* at a time, so that their part of DY stays in the L1 cache */
    PIECE = 40,            /* about so many tiles are transformed at a time, where all the sums can be kept */
    MAX_CACHED_X_L2S = 8,  /* the size, in L2 caches, up to which X is still found in the L3 cache */
    MAX_KEPT_SUMS_L2S = 5, /* the same of the sums of all the weights */
    MIN_TASKS_EACH = 5,    /* of a thread, so that all end together */
    MAX_PARTIAL_SUMS = 1 << 20 /* floats of weight gradient that threads may hold apart */
};

/* Of `count` tiles: X in panels, and DY for one block of output channels. */
typedef struct {
    int first, count;
    planes x, dy;
} operands;

static long size_of_x(const tiling *t, operands o) { return size_of_planes(o.x, t->points, t->channels[OF_INPUT]); }

/* `height` output channels from `out`, by `width` input channels from `in`. sums: [filter_points, height, width] */
typedef struct {
    int out, height, in, width;
    planes sums;
} weight_block;

/* sums (+)= DYᵀ · X at every point. Points that meet the same point of W add up. Without `ahead`, it prefetches the
 * next point's X. */
static void sum_block(const tiling *t, operands o, weight_block b, bool add, prefetcher *ahead) {
    const float *dy = o.dy.at;
    const float *x = plane_at(o.x, t->points, 0, b.in);
    long depth = even_piece(o.count, SUMMED_TILES, 4);
    long panel_step = t->points * o.x.plane;
    for (int point = 0, started = 0; point < t->points; point++, dy += o.dy.plane, x += o.x.plane) {
        int target = t->filter_point[point];
        prefetcher next_point = {{{x + o.x.plane, AU_CEIL_DIV(b.width, PANEL), (long)o.count * PANEL, panel_step}}};
        for (long k = 0; k < o.count; k += depth)
            multiply_panels(b.height, b.width, (int)AU_MIN(depth, o.count - k),
                            (matrix){dy + k * o.dy.block, 1, o.dy.block}, x + k * PANEL, panel_step,
                            b.sums.at + target * b.sums.plane, b.sums.block, add || target < started || k > 0,
                            ahead ? ahead : &next_point);
        started = AU_MAX(started, target + 1);
    }
}

/* rows (+)= Gᵀ sums G, where `rows` starts at the block's first output channel. */
static void write_block(const tiling *t, weight_block b, float *rows, bool add) {
    enum { WIDTH = 64 };
    const au_conv *c = t->job->conv;
    for (int done = 0, width; done < b.width; done += width) {
        int available = AU_MIN(b.width - done, c->in - (b.in + done) % c->in);
        float *row = rows + offset_in_filter(t, b.in + done);
        width = AU_MIN(WIDTH, available);
        for (long k = 0; k < b.height; k++, row += (long)c->taps * c->in) {
            const float *sums = b.sums.at + k * b.sums.block + done;
            float taps[MAX_TAPS][WIDTH];
            t->algorithm->filter_from_points(sums, b.sums.plane, width, add ? taps[0] : row, add ? WIDTH : c->in);
            if (add) {
                for (int tap = 0; tap < t->taps; tap++) copy_floats(width, taps[tap], row + (long)tap * c->in, true);
            }
        }
    }
}

/* Sums for as many input channels as fill half of the L2 cache. */
static planes block_of_sums(const tiling *t, int height) {
    int panels = AU_CEIL_DIV(t->channels[OF_INPUT], PANEL);
    int fitting = units_in_l2(0.5, (long)t->filter_points * height * PANEL);
    return planes_for(height, PANEL * AU_CLAMP(fitting, 1, panels));
}

static void read_output_gradient(const tiling *t, operands o, weight_block b) {
    read_tiles(t, OF_OUTPUT, (tile_range){o.first, o.count, b.out, b.height}, o.dy);
}

/* The whole gradient of the block's output channels, a block of input channels at a time. */
static void gradient_of_rows(const tiling *t, operands o, weight_block b, float *rows, bool add, prefetcher *ahead) {
    read_output_gradient(t, o, b);
    for (b.in = 0; b.in < t->channels[OF_INPUT]; b.in += b.sums.block) {
        b.width = AU_MIN(b.sums.block, t->channels[OF_INPUT] - b.in);
        sum_block(t, o, b, false, ahead);
        write_block(t, b, rows, add);
    }
}

/* One task of share_weights. For Adam the gradient goes to `spare`, so that the step runs in the order of memory. What
 * is worth prefetching is the weights, unless X is too large for the caches. */
static void finish_rows(const tiling *t, operands o, weight_block b, bool add, float *spare) {
    const conv_job *job = t->job;
    const au_adam_slot *slot = job->slot;
    long row = (long)job->conv->taps * job->conv->in;
    long first = t->bank * AU_BANK_WEIGHTS(job->conv) + b.out * row;
    long count = b.height * row;
    bool x_is_cached = size_of_x(t, o) < MAX_CACHED_X_L2S * au_caches.l2;
    if (slot) {
        prefetcher state = {
            {{slot->weight + first, 1, count}, {slot->mean + first, 1, count}, {slot->square + first, 1, count}}};
        gradient_of_rows(t, o, b, spare, false, x_is_cached ? &state : NULL);
        adam_run(job->step, slot, first, count, spare);
    } else {
        prefetcher next_rows = {
            {{job->out + first + count, 1, AU_MIN(b.height, job->conv->out - b.out - b.height) * row}}};
        gradient_of_rows(t, o, b, job->out + first, add, x_is_cached ? &next_rows : NULL);
    }
}

/* The threads transform each run's x together, and then share out the output channels. */
static void share_weights(au_device *device, tiling *t, int run) {
    const au_conv *c = t->job->conv;
    int threads = omp_get_max_threads();
    int height = HEIGHT;
    while (height > CACHE_LINE && AU_CEIL_DIV(c->out, height) < MIN_TASKS_EACH * threads && threads > 1)
        height -= CACHE_LINE;
    operands o = {.x = planes_for(run, PANEL), .dy = planes_for(run, height)};
    planes sums = block_of_sums(t, height);
    long own =
        t->points * o.dy.plane + t->filter_points * sums.plane + (t->job->slot ? (long)height * c->taps * c->in : 0);
    o.x.at = map_tiles(device, t, size_of_x(t, o) + own * threads);
    if (!o.x.at) return;
    for (; o.first < c->batch * t->per_item; o.first += run) {
        o.count = AU_MIN(run, c->batch * t->per_item - o.first);
        read_tiles_in_parallel(t, OF_INPUT, o.first, o.count, o.x);
        task_queue queue;
        fill_queue(&queue, AU_CEIL_DIV(c->out, height));
#pragma omp parallel firstprivate(o, sums)
        EACH_TASK (task, queue) {
            int out = (int)task * height;
            o.dy.at = o.x.at + size_of_x(t, o) + own * omp_get_thread_num();
            sums.at = o.dy.at + t->points * o.dy.plane;
            finish_rows(t, o, (weight_block){out, AU_MIN(height, c->out - out), .sums = sums},
                        adds(t->job) || o.first > 0, sums.at + t->filter_points * sums.plane);
        }
    }
}

/* One thread's gradient of the tiles from `first` to `end`, o.count at a time. If those are not all, `sums` has room
 * for every weight, and carries them from one piece to the next. */
static void gradient_of_run(const tiling *t, int first, int end, operands o, planes sums, float *dw, bool add) {
    const au_conv *c = t->job->conv;
    int piece = o.count;
    for (o.first = first; o.first < end; o.first += piece) {
        int item = AU_CEIL_DIV(o.first + piece, t->per_item);
        int items = AU_CEIL_DIV(o.first + 2 * piece, t->per_item) - item;
        prefetcher ahead = {{region_of_items(t, OF_INPUT, t->job->x, item, items),
                             region_of_items(t, OF_OUTPUT, t->job->y, item, items)}};
        o.count = AU_MIN(piece, end - o.first);
        read_tiles(t, OF_INPUT, (tile_range){o.first, o.count, 0, t->channels[OF_INPUT]}, o.x);
        for (int out = 0; out < c->out; out += HEIGHT) {
            weight_block b = {out, AU_MIN(HEIGHT, c->out - out), 0, t->channels[OF_INPUT], sums};
            float *rows = dw + (long)out * c->taps * c->in;
            if (piece >= end - first) {
                gradient_of_rows(t, o, b, rows, add, &ahead);
                continue;
            }
            b.sums.at += (long)(out / HEIGHT) * t->filter_points * sums.plane;
            read_output_gradient(t, o, b);
            sum_block(t, o, b, o.first > first, &ahead);
            if (o.first + piece >= end) write_block(t, b, rows, add);
        }
    }
}

/* Passing transforms from core to core is slow, so with few weights each thread takes whole runs. Where all the sums
 * stay in a cache, a run goes in pieces, whose transforms do too; but not if points add up, whose order would change.
 */
static void share_runs(au_device *device, tiling *t, int run) {
    const au_conv *c = t->job->conv;
    long weights = AU_BANK_WEIGHTS(c);
    int total = c->batch * t->per_item;
    int runs = AU_CEIL_DIV(total, run);
    int inputs = AU_CEIL_DIV(t->channels[OF_INPUT], PANEL) * PANEL;
    bool in_pieces =
        t->points == t->filter_points && (long)t->points * inputs * c->out <= MAX_KEPT_SUMS_L2S * au_caches.l2;
    int piece = in_pieces ? even_piece(run, PIECE, 1) : run;
    operands o = {0, piece, planes_for(piece, PANEL), planes_for(piece, HEIGHT)};
    planes sums = in_pieces ? planes_for(HEIGHT, inputs) : block_of_sums(t, HEIGHT);
    long blocks = in_pieces ? AU_CEIL_DIV(c->out, HEIGHT) : 1;
    long own = size_of_x(t, o) + t->points * o.dy.plane + blocks * t->filter_points * sums.plane;
    float *scratch = map_tiles(device, t, own * omp_get_max_threads() + (runs - 1) * weights);
    if (!scratch) return;
    float *partial = scratch + own * omp_get_max_threads();
    float *dw = t->job->out + t->bank * weights;
    task_queue queue;
    fill_queue(&queue, runs);
#pragma omp parallel firstprivate(o, sums)
    {
        o.x.at = scratch + own * omp_get_thread_num();
        o.dy.at = o.x.at + size_of_x(t, o);
        sums.at = o.dy.at + t->points * o.dy.plane;
        EACH_TASK (task, queue)
            gradient_of_run(t, (int)task * run, AU_MIN((int)(task + 1) * run, total), o, sums,
                            task ? partial + (task - 1) * weights : dw, !task && adds(t->job));
#pragma omp barrier
        add_partial_sums(runs - 1, weights, partial, dw);
    }
}

void winograd_gradient(au_device *device, tiling *t) {
    const au_conv *c = t->job->conv;
    int items = items_for(t, max_tiles(t, OF_INPUT));
    int runs = AU_CEIL_DIV(c->batch, items);
    int even = 1; /* a power of 2 suits the usual numbers of threads */
    while (even < runs) even *= 2;
    bool few_weights = !t->job->slot && even * AU_BANK_WEIGHTS(c) <= MAX_PARTIAL_SUMS;
    if (few_weights) items = AU_CEIL_DIV(c->batch, even);
    if (few_weights && shares_evenly(AU_CEIL_DIV(c->batch, items)))
        share_runs(device, t, items * t->per_item);
    else
        share_weights(device, t, items * t->per_item);
}
