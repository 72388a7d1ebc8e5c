/* The forward pass and the input gradient by Winograd's method, which winograd.h describes. Either W or the tiles stay
 * in the cache while the other streams past. Both ways take every sum in the same order. */
#include "kernels/cpu/winograd.h"
#include "kernels/cpu/transpose.h"

enum { RUN = 24 }; /* tiles that stream past W together */

static operand source_of(const tiling *t) { return t->job->pass == FORWARD ? OF_INPUT : OF_OUTPUT; }
static operand result_of(const tiling *t) { return t->job->pass == FORWARD ? OF_OUTPUT : OF_INPUT; }

/* A block of W going forward, or of Wᵀ going back: [filter_points, width / PANEL, depth, PANEL], for `depth` summed
 * channels from `from` and `width` result channels from `to`. */
typedef struct {
    int from, depth, to, width;
    float *at;
} filter_block;

static long plane_of_filters(filter_block b) {
    return (long)AU_CEIL_DIV(b.width, PANEL) * b.depth * PANEL + CACHE_LINE;
}

static const float *filter_row(const tiling *t, int out) {
    const au_conv *c = t->job->conv;
    return t->job->w + t->bank * AU_BANK_WEIGHTS(c) + (long)out * c->taps * c->in;
}

/* Going forward the result channels are the rows of w, which takes a transposition. It uses up a cache line of each
 * row before the next evicts it. A narrow panel repeats its first half. */
static void transform_forward_filters(const tiling *t, filter_block b) {
    const au_conv *c = t->job->conv;
    long row = (long)c->taps * c->in;
    for (int panel = 0; panel < b.width; panel += PANEL) {
        for (int k = 0; k < b.depth; k += CACHE_LINE) {
            vec taps[MAX_TAPS][CACHE_LINE][2];
            for (int half = 0; half < 2; half++) {
                int out = b.to + AU_MIN(panel + half * LANES, b.width - LANES);
                const float *at = filter_row(t, out) + offset_in_filter(t, b.from + k);
                for (int tap = 0; tap < t->taps; tap++, at += c->in) {
                    UNROLLED for (int q = 0; q < CACHE_LINE; q += 4) {
                        vec columns[4];
                        load_columns(at + q, row, columns);
                        UNROLLED for (int i = 0; i < 4; i++) taps[tap][q + i][half] = columns[i];
                    }
                }
            }
            t->algorithm->filter_to_points((const float *)taps, CACHE_LINE * PANEL, CACHE_LINE * PANEL,
                                           b.at + (long)panel * b.depth + (long)k * PANEL, plane_of_filters(b));
        }
    }
}

static void transform_backward_filters(const tiling *t, filter_block b) {
    int in = t->job->conv->in;
    for (int k = 0; k < b.depth; k++) {
        const float *row = filter_row(t, b.from + k);
        for (int done = 0, width; done < b.width; done += width) {
            int lane = done % PANEL;
            int available = AU_MIN(b.width - done, in - (b.to + done) % in);
            width = AU_MIN(PANEL - lane, available);
            t->algorithm->filter_to_points(row + offset_in_filter(t, b.to + done), in, width,
                                           b.at + (long)(done - lane) * b.depth + (long)k * PANEL + lane,
                                           plane_of_filters(b));
        }
    }
}

static void transform_filters(const tiling *t, filter_block b) {
    (t->job->pass == FORWARD ? transform_forward_filters : transform_backward_filters)(t, b);
}

/* sums (+)= tiles · filters at every point, for `count` tiles. */
static void multiply_points(const tiling *t, int count, planes tiles, filter_block b, planes sums, prefetcher *ahead) {
    const float *left = plane_at(tiles, t->points, 0, b.from);
    for (int point = 0; point < t->points; point++)
        multiply_panels(count, b.width, b.depth, (matrix){left + point * tiles.plane, tiles.block, 1},
                        b.at + t->filter_point[point] * plane_of_filters(b), (long)b.depth * PANEL,
                        sums.at + point * sums.plane, sums.block, b.from > 0, ahead);
}

static bool needs_clearing(const tiling *t) { return t->job->pass == BACKWARD_INPUT && !adds(t->job) && !t->bank; }

/* A few items, in even runs of tiles, against all of W. The next items are fetched meanwhile. */
static void convolve_items(const tiling *t, int first, int items, int run, planes tiles, filter_block filters,
                           planes sums) {
    const conv_job *job = t->job;
    long item_size = (long)job->conv->rows_in * job->conv->in;
    int end = AU_MIN(first + items, job->conv->batch);
    prefetcher ahead = {{region_of_items(t, source_of(t), job->pass == FORWARD ? job->x : job->y, end, items),
                         region_of_items(t, result_of(t), job->out, end, items)}};
    if (needs_clearing(t)) zero_floats((end - first) * item_size, job->out + first * item_size);
    for (int tile = first * t->per_item; tile < end * t->per_item; tile += run) {
        int count = AU_MIN(run, end * t->per_item - tile);
        read_tiles(t, source_of(t), (tile_range){tile, count, 0, filters.depth}, tiles);
        multiply_points(t, count, tiles, filters, sums, &ahead);
        write_tiles(t, (tile_range){tile, count, 0, filters.width}, sums);
    }
}

/* With few weights each thread transforms all of them, and then takes whole items. False, with nothing done, if the
 * weights are too many or the items too few. */
static bool stream_tiles(au_device *device, tiling *t) {
    const au_conv *c = t->job->conv;
    filter_block filters = {.depth = t->channels[source_of(t)], .width = t->channels[result_of(t)]};
    long filter_floats = t->filter_points * plane_of_filters(filters);
    int items = items_for(t, RUN);
    int tasks = AU_CEIL_DIV(c->batch, items);
    long runs_each = (long)c->batch * t->per_item / RUN / omp_get_max_threads(); /* which must repay a thread's W */
    if (runs_each < 2 || filter_floats > AU_MIN(runs_each, 6) * au_caches.second || !shares_evenly(tasks)) return false;
    int run = even_piece((long)items * t->per_item, RUN, TILE_ROWS);
    planes tiles = planes_for(run, filters.depth);
    planes sums = planes_for(run, filters.width);
    long own = filter_floats + t->points * (tiles.plane + sums.plane);
    float *scratch = map_tiles(device, t, own * omp_get_max_threads());
    if (!scratch) return true;
    task_queue queue;
    fill_queue(&queue, tasks);
#pragma omp parallel firstprivate(filters, tiles, sums)
    {
        filters.at = scratch + own * omp_get_thread_num();
        tiles.at = filters.at + filter_floats;
        sums.at = tiles.at + t->points * tiles.plane;
        transform_filters(t, filters);
        EACH_TASK (task, queue) convolve_items(t, (int)task * items, items, run, tiles, filters, sums);
    }
    return true;
}

/* The weights that follow a block, as far as there are any. Going forward these are all of the next task's, which lie
 * together; going back, the next block's. */
static prefetch_region filters_after(const tiling *t, filter_block b) {
    const au_conv *c = t->job->conv;
    bool forward = t->job->pass == FORWARD;
    int from = forward || b.from + b.depth == c->out ? 0 : b.from + b.depth;
    int to = from ? b.to : b.to + b.width;
    long width = AU_MIN(b.width, t->channels[result_of(t)] - to);
    if (width <= 0) return (prefetch_region){0};
    if (forward) return (prefetch_region){filter_row(t, to), 1, width * c->taps * c->in};
    return (prefetch_region){filter_row(t, from) + to % c->in, (long)AU_MIN(b.depth, c->out - from) * c->taps, width,
                             c->in};
}

/* The range's results, with W made a block at a time. */
static void convolve_range(const tiling *t, tile_range range, planes tiles, float *filters, planes sums) {
    int summed = t->channels[source_of(t)];
    prefetcher ahead;
    for (int k = 0; k < summed; k += tiles.block) {
        filter_block b = {k, AU_MIN(tiles.block, summed - k), range.channel, range.width, filters};
        if (!k || t->job->pass != FORWARD) ahead = (prefetcher){{filters_after(t, b)}};
        transform_filters(t, b);
        multiply_points(t, range.count, tiles, b, sums, &ahead);
    }
    write_tiles(t, range, sums);
}

/* With many weights, the threads first transform a run of items together. A task is then a block of result channels for
 * a group of whole items, so no two tasks write the same cell. */
static void stream_filters(au_device *device, tiling *t) {
    const au_conv *c = t->job->conv;
    int threads = omp_get_max_threads();
    int summed = t->channels[source_of(t)];
    int results = t->channels[result_of(t)];
    /* Going back the result channels run along the rows of w, where memory is slow to give short runs. */
    int panels = t->job->pass == FORWARD ? 1 : 2;
    int width = panels * PANEL;
    int blocks = AU_CEIL_DIV(results, width);
    /* A block of W and a group's sums each take about half of the second-level cache, at 36 points. */
    int side = 32 * fitting_second_cache(0.6, 36L * 32 * PANEL, 2, 4);
    int depth = AU_MIN(side / panels, summed);
    int group = items_for(t, AU_MIN(side, most_tiles(t, source_of(t)))) * t->per_item;
    int total = c->batch * t->per_item;
    int run = (int)AU_MIN(total, (long)group * AU_CEIL_DIV(2 * threads, blocks));
    planes tiles = planes_for(run, depth);
    planes sums = planes_for(group, width);
    long shared = size_of_planes(tiles, t->points, summed);
    long filter_floats = t->filter_points * plane_of_filters((filter_block){.depth = depth, .width = width});
    long own = filter_floats + t->points * sums.plane;
    if (needs_clearing(t)) device->kernels->fill(device, (long)c->batch * c->rows_in * c->in, 0, t->job->out);
    tiles.at = map_tiles(device, t, shared + own * threads);
    for (int first = 0; tiles.at && first < total; first += run) {
        int count = AU_MIN(run, total - first);
        read_tiles_in_parallel(t, source_of(t), first, count, tiles);
        task_queue queue;
        fill_queue(&queue, (long)AU_CEIL_DIV(count, group) * blocks);
#pragma omp parallel firstprivate(sums)
        EACH_TASK (task, queue) {
            int tile = (int)(task / blocks) * group;
            int channel = (int)(task % blocks) * width;
            tile_range range = {first + tile, AU_MIN(group, count - tile), channel, AU_MIN(width, results - channel)};
            float *filters = tiles.at + shared + own * omp_get_thread_num();
            sums.at = filters + filter_floats;
            convolve_range(t, range, (planes){tiles.at + (long)tile * depth, depth, tiles.plane}, filters, sums);
        }
    }
}

static tiling tiling_of(const conv_job *job, const algorithm *a, int bank) {
    const au_conv *c = job->conv;
    const rule *v = a->vertical;
    const rule *h = a->horizontal;
    int side_by_side = c->kernel[0] / v->size[OF_FILTER];
    int panels = span_of(c, bank).rows / (c->size_out[0] * c->size_out[1]);
    tiling t = {job,
                a,
                bank,
                .per_item = panels * AU_CEIL_DIV(c->size_out[0], v->size[OF_OUTPUT]) *
                            AU_CEIL_DIV(c->size_out[1], c->dilation[1] * h->size[OF_OUTPUT]) * c->dilation[1],
                .points = v->points * h->points,
                .filter_points = v->filter_points * h->filter_points,
                .taps = c->taps / side_by_side,
                .channels = {[OF_INPUT] = side_by_side * c->in, [OF_OUTPUT] = c->out},
                .cells = {[OF_INPUT] = side_by_side * v->size[OF_INPUT] * h->size[OF_INPUT],
                          [OF_OUTPUT] = v->size[OF_OUTPUT] * h->size[OF_OUTPUT]}};
    for (int i = 0; i < t.points; i++)
        t.filter_point[i] = (unsigned char)(AU_MIN(i / h->points, v->filter_points - 1) * h->filter_points +
                                            AU_MIN(i % h->points, h->filter_points - 1));
    return t;
}

bool winograd_conv(au_device *device, const conv_job *job) {
    const au_conv *c = job->conv;
    const algorithm *a = choose_algorithm(c);
    if (!a) return false;
    for (int bank = 0; bank < c->banks; bank++) {
        tiling t = tiling_of(job, a, bank);
        /* Adam needs the whole gradient at once. The first bank is the largest. */
        if (job->slot && (long)c->batch * t.per_item > most_tiles(&t, OF_INPUT)) return false;
        if (job->pass == BACKWARD_WEIGHT)
            winograd_gradient(device, &t);
        else if (!stream_tiles(device, &t))
            stream_filters(device, &t);
    }
    return true;
}
