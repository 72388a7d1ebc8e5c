/* The forward pass and the input gradient by Winograd's method, which winograd.h derives. Both have one form. The
 * source is x in the forward pass and dy in the backward pass, and the result is y or dx. At every evaluation point,
 *
 *     tiles[tile, source channel]              = the source's tiles, transformed                read_tiles
 *     filters[source channel, result channel]  = W in the forward pass, Wᵀ in the backward one  transform_filters
 *     sums[tile, result channel]               = tiles · filters                                multiply_points
 *     result                                   = the sums, transformed back                     write_tiles
 *
 * One of the two factors stays in the L2 cache while the other streams past it. `stream_tiles` keeps the filters, which
 * suits a layer with few weights. `stream_filters` keeps the tiles. Both add the source channels in ascending order, so
 * they give the same bits. */
#include "kernels/cpu/winograd.h"
#include "kernels/cpu/transpose.h"

/* Of stream_tiles: */
enum {
    RUN = 24,          /* tiles that stream past the filters together */
    MIN_RUNS_EACH = 2, /* of a thread, to repay transforming its own copy of the filters */
    MAX_FILTER_L2S = 6 /* the filters' size, in L2 caches. Each further run of a thread repays one more */
};

/* Of stream_filters: */
enum {
    USUAL_POINTS = 36, /* of a 6 × 6 tile */
    SIDE_STEP = 32,    /* a block's side is a multiple of this, in source channels and in tiles */
    MIN_SIDE_STEPS = 2,
    MAX_SIDE_STEPS = 4,
    TASKS_PER_THREAD = 2 /* at least, so that a thread that is done can help another */
};
static const double BLOCK_SHARE_OF_L2 = 0.6; /* of a block of filters; a group's sums take as much */

static operand source_of(const tiling *t) { return t->job->pass == FORWARD ? OF_INPUT : OF_OUTPUT; }
static operand result_of(const tiling *t) { return t->job->pass == FORWARD ? OF_OUTPUT : OF_INPUT; }

/* The filters for `sources` source channels and `results` result channels, packed for the GEMM. */
typedef struct {
    int first_source, sources;
    int first_result, results;
    float *at; /* [filter_points, results / PANEL, sources, PANEL] */
} filter_block;

/* Floats from one point's filters to the next. The spare line spreads the points over the cache sets. */
static long filter_plane(filter_block b) {
    return (long)AU_CEIL_DIV(b.results, PANEL) * b.sources * PANEL + CACHE_LINE;
}

/* Where the first point's filter from one source channel to one result channel lies. Both count from the block's. */
static float *filter_at(filter_block b, long source, long result) {
    return b.at + (result / PANEL * b.sources + source) * PANEL + result % PANEL;
}

/* One output channel's weights: [taps, in] */
static const float *weights_of(const tiling *t, int out) {
    const au_conv *c = t->job->conv;
    return t->job->w + t->bank * AU_BANK_WEIGHTS(c) + (long)out * c->taps * c->in;
}

/* Reads CACHE_LINE input channels of a panel's output channels, and transposes them:
 *
 *     taps[tap][source][half][lane] = w[first_result + panel + half · LANES + lane, tap, first_source + line + source]
 *
 * A whole cache line of each row is used before the next row evicts it. A panel that is only half full repeats its
 * first half. */
INLINE void gather_taps(const tiling *t, filter_block b, int panel, int line, vec taps[MAX_TAPS][CACHE_LINE][2]) {
    enum { COLUMNS = 4 }; /* that load_columns gives at a time */
    const au_conv *c = t->job->conv;
    long row_size = (long)c->taps * c->in;
    for (int half = 0; half < 2; half++) {
        int out = b.first_result + AU_MIN(panel + half * LANES, b.results - LANES);
        const float *w = weights_of(t, out) + offset_in_filter(t, b.first_source + line);
        for (int tap = 0; tap < t->taps; tap++, w += c->in) {
            UNROLLED for (int source = 0; source < CACHE_LINE; source += COLUMNS) {
                vec columns[COLUMNS];
                load_columns(w + source, row_size, columns);
                UNROLLED for (int i = 0; i < COLUMNS; i++) taps[tap][source + i][half] = columns[i];
            }
        }
    }
}

/* W = G w Gᵀ. The result channels are the rows of w, so they are transposed into the vectors' lanes first. */
static void transform_forward_filters(const tiling *t, filter_block b) {
    enum { TAP_SIZE = CACHE_LINE * PANEL }; /* floats */
    for (int panel = 0; panel < b.results; panel += PANEL) {
        for (int line = 0; line < b.sources; line += CACHE_LINE) {
            vec taps[MAX_TAPS][CACHE_LINE][2];
            gather_taps(t, b, panel, line, taps);
            t->algorithm->filter_to_points((const float *)taps, TAP_SIZE, TAP_SIZE, filter_at(b, line, panel),
                                           filter_plane(b));
        }
    }
}

/* Wᵀ. The result channels lie along the rows of w already. A piece ends with its panel, or with a row of the image,
 * where those rows count as further channels. */
static void transform_backward_filters(const tiling *t, filter_block b) {
    int in = t->job->conv->in;
    for (int source = 0; source < b.sources; source++) {
        const float *w = weights_of(t, b.first_source + source);
        int result = 0;
        while (result < b.results) {
            int left_in_panel = AU_MIN(PANEL - result % PANEL, b.results - result);
            int left_in_row = in - (b.first_result + result) % in;
            int piece = AU_MIN(left_in_panel, left_in_row);
            t->algorithm->filter_to_points(w + offset_in_filter(t, b.first_result + result), in, piece,
                                           filter_at(b, source, result), filter_plane(b));
            result += piece;
        }
    }
}

static void transform_filters(const tiling *t, filter_block b) {
    if (t->job->pass == FORWARD)
        transform_forward_filters(t, b);
    else
        transform_backward_filters(t, b);
}

/* sums = tiles · filters at every point, for `count` tiles. Every block of source channels but the first adds. */
static void multiply_points(const tiling *t, int count, planes tiles, filter_block b, planes sums, prefetcher *ahead) {
    const float *first_tiles = plane_at(tiles, t->points, 0, b.first_source);
    long panel_step = (long)b.sources * PANEL;
    for (int point = 0; point < t->points; point++) {
        matrix left = {first_tiles + point * tiles.plane, tiles.block, 1};
        const float *filters = b.at + t->filter_point[point] * filter_plane(b);
        multiply_panels(count, b.results, b.sources, left, filters, panel_step, sums.at + point * sums.plane,
                        sums.block, b.first_source > 0, ahead);
    }
}

/* Tiles of dx overlap, so they are always added. The first bank therefore clears dx, unless the job adds to it. */
static bool needs_clearing(const tiling *t) { return t->job->pass == BACKWARD_INPUT && !adds(t->job) && t->bank == 0; }

/* A few items, `run` tiles at a time, against all the filters. The next items are fetched meanwhile. */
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
        read_tiles(t, source_of(t), (tile_range){tile, count, 0, filters.sources}, tiles);
        multiply_points(t, count, tiles, filters, sums, &ahead);
        write_tiles(t, (tile_range){tile, count, 0, filters.results}, sums);
    }
}

static filter_block all_filters(const tiling *t) {
    return (filter_block){.sources = t->channels[source_of(t)], .results = t->channels[result_of(t)]};
}

/* Whether the weights are few enough, and the items many enough, for stream_tiles. */
static bool suits_streamed_tiles(const tiling *t) {
    int batch = t->job->conv->batch;
    long filter_floats = t->filter_points * filter_plane(all_filters(t));
    long runs_each = (long)batch * t->per_item / RUN / omp_get_max_threads();
    return runs_each >= MIN_RUNS_EACH && filter_floats <= AU_MIN(runs_each, MAX_FILTER_L2S) * au_caches.l2 &&
           shares_evenly(AU_CEIL_DIV(batch, items_for(t, RUN)));
}

/* Each thread transforms all the filters for itself, and then takes whole items. Its scratch memory holds the filters,
 * one run's tiles and that run's sums. */
static void stream_tiles(au_device *device, tiling *t) {
    int items = items_for(t, RUN); /* of a task */
    int run = even_piece((long)items * t->per_item, RUN, TILE_ROWS);
    filter_block filters = all_filters(t);
    planes tiles = planes_for(run, filters.sources);
    planes sums = planes_for(run, filters.results);
    long filter_floats = t->filter_points * filter_plane(filters);
    long thread_floats = filter_floats + t->points * (tiles.plane + sums.plane);
    float *scratch = map_tiles(device, t, thread_floats * omp_get_max_threads());
    if (!scratch) return;
    task_queue queue;
    fill_queue(&queue, AU_CEIL_DIV(t->job->conv->batch, items));
#pragma omp parallel firstprivate(filters, tiles, sums)
    {
        filters.at = scratch + thread_floats * omp_get_thread_num();
        tiles.at = filters.at + filter_floats;
        sums.at = tiles.at + t->points * tiles.plane;
        transform_filters(t, filters);
        EACH_TASK (task, queue) convolve_items(t, (int)task * items, items, run, tiles, filters, sums);
    }
}

/* The weights of the next block of result channels. In the forward pass those are whole rows of w. */
static prefetch_region next_forward_weights(const tiling *t, filter_block b) {
    const au_conv *c = t->job->conv;
    int first = b.first_result + b.results;
    long rows = AU_MIN(b.results, c->out - first);
    return rows > 0 ? (prefetch_region){weights_of(t, first), 1, rows * c->taps * c->in} : (prefetch_region){0};
}

/* The weights of the next block: that of the next source channels, or after the last, of the next result channels. */
static prefetch_region next_backward_weights(const tiling *t, filter_block b) {
    const au_conv *c = t->job->conv;
    bool is_last = b.first_source + b.sources == c->out;
    int first_source = is_last ? 0 : b.first_source + b.sources;
    int first_result = is_last ? b.first_result + b.results : b.first_result;
    long rows = (long)AU_MIN(b.sources, c->out - first_source) * c->taps;
    long width = AU_MIN(b.results, t->channels[OF_INPUT] - first_result);
    if (width <= 0) return (prefetch_region){0};
    return (prefetch_region){weights_of(t, first_source) + first_result % c->in, rows, width, c->in};
}

/* The range's results. The filters are transformed a block of source channels at a time. */
static void convolve_range(const tiling *t, tile_range range, planes tiles, float *filters, planes sums) {
    int sources = t->channels[source_of(t)];
    prefetcher ahead;
    for (int first = 0; first < sources; first += tiles.block) {
        filter_block b = {first, AU_MIN(tiles.block, sources - first), range.channel, range.width, filters};
        if (t->job->pass != FORWARD)
            ahead = (prefetcher){{next_backward_weights(t, b)}};
        else if (first == 0)
            ahead = (prefetcher){{next_forward_weights(t, b)}};
        transform_filters(t, b);
        multiply_points(t, range.count, tiles, b, sums, &ahead);
    }
    write_tiles(t, range, sums);
}

/* How stream_filters cuts its work. A task is one block of result channels, for one group of tiles. */
typedef struct {
    int sources, results; /* channels of a block of filters */
    int result_blocks;
    int group; /* tiles of a task. They are whole items, so that no two tasks write the same cell */
    int run;   /* tiles that the threads transform together: whole groups */
} blocking;

static blocking choose_blocking(const tiling *t) {
    /* In the backward pass a block reads a short piece of many rows of w. Memory is slow to give those, so they are
     * made twice as long, and half as many. */
    int panels = t->job->pass == FORWARD ? 1 : 2;
    long floats_per_step = (long)USUAL_POINTS * SIDE_STEP * PANEL;
    int side = SIDE_STEP * AU_CLAMP(units_in_l2(BLOCK_SHARE_OF_L2, floats_per_step), MIN_SIDE_STEPS, MAX_SIDE_STEPS);
    blocking b = {.sources = AU_MIN(side / panels, t->channels[source_of(t)]), .results = panels * PANEL};
    b.result_blocks = AU_CEIL_DIV(t->channels[result_of(t)], b.results);
    b.group = items_for(t, AU_MIN(side, max_tiles(t, source_of(t)))) * t->per_item;
    long groups = AU_CEIL_DIV(TASKS_PER_THREAD * omp_get_max_threads(), b.result_blocks);
    b.run = (int)AU_MIN((long)t->job->conv->batch * t->per_item, groups * b.group);
    return b;
}

/* The threads transform a run of tiles together, into shared scratch memory, and then share out its tasks. Behind the
 * tiles, each thread has room for one block of filters and one group's sums. */
static void stream_filters(au_device *device, tiling *t) {
    const au_conv *c = t->job->conv;
    int all_tiles = c->batch * t->per_item;
    int all_results = t->channels[result_of(t)];
    blocking b = choose_blocking(t);
    planes tiles = planes_for(b.run, b.sources);
    planes sums = planes_for(b.group, b.results);
    long shared_floats = size_of_planes(tiles, t->points, t->channels[source_of(t)]);
    long filter_floats = t->filter_points * filter_plane((filter_block){.sources = b.sources, .results = b.results});
    long thread_floats = filter_floats + t->points * sums.plane;
    if (needs_clearing(t)) device->kernels->fill(device, (long)c->batch * c->rows_in * c->in, 0, t->job->out);
    tiles.at = map_tiles(device, t, shared_floats + thread_floats * omp_get_max_threads());
    if (!tiles.at) return;

    for (int first = 0; first < all_tiles; first += b.run) {
        int count = AU_MIN(b.run, all_tiles - first);
        read_tiles_in_parallel(t, source_of(t), first, count, tiles);
        task_queue queue;
        fill_queue(&queue, (long)AU_CEIL_DIV(count, b.group) * b.result_blocks);
#pragma omp parallel firstprivate(sums)
        EACH_TASK (task, queue) {
            int tile = (int)(task / b.result_blocks) * b.group; /* within the run */
            int result = (int)(task % b.result_blocks) * b.results;
            tile_range range = {first + tile, AU_MIN(b.group, count - tile), result,
                                AU_MIN(b.results, all_results - result)};
            planes group = {tiles.at + (long)tile * tiles.block, tiles.block, tiles.plane};
            float *filters = tiles.at + shared_floats + thread_floats * omp_get_thread_num();
            sums.at = filters + filter_floats;
            convolve_range(t, range, group, filters, sums);
        }
    }
}

static tiling tiling_of(const conv_job *job, const algorithm *a, int bank) {
    const au_conv *c = job->conv;
    const rule *vertical = a->vertical;
    const rule *horizontal = a->horizontal;
    int rows_as_channels = c->kernel[0] / vertical->size[OF_FILTER]; /* 1, unless the filter is as high as the image */
    int images = span_of(c, bank).rows / (c->size_out[0] * c->size_out[1]); /* a cubed sphere's sides are four */
    tiling t = {
        .job = job,
        .algorithm = a,
        .bank = bank,
        .per_item = images * tiles_down(c, a) * tiles_along(c, a),
        .points = vertical->points * horizontal->points,
        .filter_points = vertical->filter_points * horizontal->filter_points,
        .taps = c->taps / rows_as_channels,
        .channels = {[OF_INPUT] = rows_as_channels * c->in, [OF_OUTPUT] = c->out},
        .cells = {[OF_INPUT] = rows_as_channels * vertical->size[OF_INPUT] * horizontal->size[OF_INPUT],
                  [OF_OUTPUT] = vertical->size[OF_OUTPUT] * horizontal->size[OF_OUTPUT]},
    };
    /* A strided rule has fewer points of the filter than of the tile, and the filter's last serves all the rest. */
    for (int point = 0; point < t.points; point++) {
        int row = AU_MIN(point / horizontal->points, vertical->filter_points - 1);
        int column = AU_MIN(point % horizontal->points, horizontal->filter_points - 1);
        t.filter_point[point] = (unsigned char)(row * horizontal->filter_points + column);
    }
    return t;
}

/* Adam's step needs the whole gradient at once, and so all the tiles of the first bank, which is the largest. */
bool suits_winograd(const conv_job *job) {
    const algorithm *a = choose_algorithm(job->conv);
    if (!a) return false;
    if (!job->slot) return true;
    tiling t = tiling_of(job, a, 0);
    return (long)job->conv->batch * t.per_item <= max_tiles(&t, OF_INPUT);
}

void winograd_conv(au_device *device, const conv_job *job) {
    for (int bank = 0; bank < job->conv->banks; bank++) {
        tiling t = tiling_of(job, choose_algorithm(job->conv), bank);
        if (job->pass == BACKWARD_WEIGHT)
            winograd_gradient(device, &t);
        else if (suits_streamed_tiles(&t))
            stream_tiles(device, &t);
        else
            stream_filters(device, &t);
    }
}
