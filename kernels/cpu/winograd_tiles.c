/* Finds the cells of Winograd's tiles, and moves tiles between x or y and their transformed planes. */
#include "kernels/cpu/winograd.h"

enum {
    RUN = 8,    /* tiles that go together, so that each plane is walked in long runs */
    SPAN = 256, /* channels for which the cells are located at once */
    TASK = 128  /* about so many channels of a run go to one thread */
};

static void map_cells(const tiling *t, operand which, int *rows) {
    const au_conv *c = t->job->conv;
    const int *size = which == OF_INPUT ? c->padded : c->size_out;
    int stride = which == OF_INPUT ? c->stride[1] : 1;
    int step = c->dilation[1]; /* so many tiles interleave */
    int outputs[2] = {t->algorithm->vertical->size[OF_OUTPUT], t->algorithm->horizontal->size[OF_OUTPUT]};
    int width = t->algorithm->horizontal->size[which];
    int down = tiles_down(c, t->algorithm);
    int along = tiles_along(c, t->algorithm);
    int first_panel = span_of(c, t->bank).first_row / (c->size_out[0] * c->size_out[1]);
    for (int tile = 0; tile < t->per_item; tile++) {
        int panel = first_panel + tile / along / down;
        int top = tile / along % down * outputs[0] * stride;
        int left = (tile % along / step * step * outputs[1] + tile % along % step) * stride;
        for (int i = top; i < top + t->cells[which] / width; i++) {
            for (int j = left; j < left + step * width; j += step) {
                int row = i < size[0] && j < size[1] ? (panel * size[0] + i) * size[1] + j : -1;
                *rows++ = which == OF_INPUT && row >= 0 ? c->halo.source[row] : row;
            }
        }
    }
}

float *map_tiles(au_device *device, tiling *t, long floats) {
    const au_conv *c = t->job->conv;
    long inputs = (long)t->per_item * t->cells[OF_INPUT];
    long outputs = (long)t->per_item * t->cells[OF_OUTPUT];
    /* The index table of the taps stands for the whole geometry. */
    long key[AU_TABLE_KEY_SIZE] = {
        (long)c->table.source, (long)c->halo.source, (long)t->algorithm, t->bank, inputs, outputs};
    bool is_new = false;
    int *rows = au_host_table(device, key, (size_t)(inputs + outputs), &is_new);
    if (!rows) return NULL;
    if (is_new) {
        map_cells(t, OF_INPUT, rows);
        map_cells(t, OF_OUTPUT, rows + inputs);
    }
    t->rows[OF_INPUT] = rows;
    t->rows[OF_OUTPUT] = rows + inputs;
    return au_host_scratch(device, (size_t)floats);
}

static int channels_in_memory(const tiling *t, operand which) {
    return which == OF_INPUT ? t->job->conv->in : t->job->conv->out;
}

/* cells: where each cell of the range's tiles has its first channel in `values`, or `outside`. */
INLINE void locate(const tiling *t, operand which, tile_range range, float *values, float *outside,
                   float *cells[RUN][MAX_TILE]) {
    const au_conv *c = t->job->conv;
    long channels = channels_in_memory(t, which);
    long item_size = (which == OF_INPUT ? c->rows_in : c->rows_out) * channels;
    int count = t->algorithm->vertical->size[which] * t->algorithm->horizontal->size[which];
    const int *rows = t->rows[which] + range.channel / channels * count;
    values += range.first / t->per_item * item_size + range.channel % channels;
    for (long n = 0, tile = range.first % t->per_item; n < range.count; n++, tile++) {
        if (tile == t->per_item) {
            tile = 0;
            values += item_size;
        }
        const int *row = rows + tile * t->cells[which];
        for (int i = 0; i < count; i++) cells[n][i] = row[i] < 0 ? outside : values + row[i] * channels;
    }
}

/* Transforms `part` of `range`: at most RUN tiles, and SPAN channels of one row of the image. */
INLINE void move_part(const tiling *t, operand which, bool writes, tile_range range, tile_range part, planes p,
                      float *outside) {
    const conv_job *job = t->job;
    const float *bias = job->bias ? job->bias + (long)t->bank * job->conv->out + part.channel : NULL;
    float *cells[RUN][MAX_TILE];
    locate(t, which, part, writes ? job->out : (float *)(which == OF_INPUT ? job->x : job->y), outside, cells);
    for (int done = 0, width; done < part.width; done += width) {
        int channel = part.channel - range.channel + done;
        float *points = plane_at(p, t->points, 0, channel) + (long)(part.first - range.first) * p.block;
        width = AU_MIN(part.width - done, p.block - channel % p.block);
        for (int n = 0; n < part.count; n++, points += p.block) {
            if (writes)
                t->algorithm->from_points[which](points, p.plane, done, width, bias, adds(job), cells[n]);
            else
                t->algorithm->to_points[which](cells[n], done, width, points, p.plane);
        }
    }
}

INLINE void move_tiles(const tiling *t, operand which, bool writes, tile_range range, planes p, float *outside) {
    int channels = channels_in_memory(t, which);
    int end = range.channel + range.width;
    for (tile_range part = range; part.first < range.first + range.count; part.first += RUN) {
        part.count = AU_MIN(RUN, range.first + range.count - part.first);
        for (part.channel = range.channel; part.channel < end; part.channel += part.width) {
            int available = AU_MIN(end - part.channel, channels - part.channel % channels);
            part.width = AU_MIN(SPAN, available);
            move_part(t, which, writes, range, part, p, outside);
        }
    }
}

void read_tiles(const tiling *t, operand which, tile_range range, planes to) {
    static const float zeros[SPAN] = {0};
    move_tiles(t, which, false, range, to, (float *)zeros);
}

void read_tiles_in_parallel(const tiling *t, operand which, int first, int count, planes to) {
    int channels = t->channels[which];
    int width = AU_CEIL_DIV(TASK, to.block) * to.block;
    int blocks = AU_CEIL_DIV(channels, width);
    task_queue tasks;
    fill_queue(&tasks, (long)AU_CEIL_DIV(count, RUN) * blocks);
#pragma omp parallel if ((long)count * t->points * channels > PARALLEL_THRESHOLD)
    EACH_TASK (task, tasks) {
        int tile = (int)(task / blocks) * RUN;
        int channel = (int)(task % blocks) * width;
        planes part = {plane_at(to, t->points, 0, channel) + (long)tile * to.block, to.block, to.plane};
        read_tiles(t, which,
                   (tile_range){first + tile, AU_MIN(RUN, count - tile), channel, AU_MIN(width, channels - channel)},
                   part);
    }
}

void write_tiles(const tiling *t, tile_range range, planes sums) {
    float discarded[SPAN] = {0};
    if (t->job->pass == FORWARD)
        move_tiles(t, OF_OUTPUT, true, range, sums, discarded);
    else
        move_tiles(t, OF_INPUT, true, range, sums, discarded);
}
