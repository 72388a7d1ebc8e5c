/* Any convolution as a blocked matrix product, through im2col:
 *
 *     y  = columns(x) · wᵀ + bias      [positions, out]
 *     dx = columnsᵀ(dy · w)            where columnsᵀ adds each value back to the row that it came from
 *     dw = dyᵀ · columns(x)            [out, taps × in]
 *
 * A position counts the output rows of one bank through the batch, and a column counts one group's (tap, input
 * channel) pairs. The index table gathers a block of positions by columns into the cache just before it is used, so
 * neither padding nor im2col is ever stored whole. */
#include "kernels/cpu/cpu.h"

enum {
    BLOCK_ROWS = 192, /* at most */
    BLOCK_COLUMNS = 256,
    STRIDE = BLOCK_COLUMNS + 16, /* of a block in memory; a power of 2 would crowd a few cache sets */
    BLOCK = BLOCK_ROWS * STRIDE,
    TARGET_TASKS = 128,        /* when a sum must be cut up to make tasks */
    PARALLEL_PRODUCTS = 200000 /* multiply-adds, below which one thread is faster */
};

/* A block of positions of one bank and group. */
typedef struct {
    const au_conv *conv;
    int in, out, group; /* channels a group */
    int count;
    bool adjacent; /* its rows follow each other in y */
    long item_start[BLOCK_ROWS], y_row[BLOCK_ROWS];
    int row[BLOCK_ROWS];
} block;

static void locate(block *b, const au_conv *c, bank_span span, int group, long first, long end) {
    b->conv = c;
    b->in = c->in / c->groups;
    b->out = c->out / c->groups;
    b->group = group;
    b->count = (int)AU_MIN(BLOCK_ROWS, end - first);
    long item = span.first_item + first / span.rows;
    int row = (int)(first % span.rows);
    for (int i = 0; i < b->count; i++) {
        b->item_start[i] = item * c->rows_in;
        b->row[i] = span.first_row + row;
        b->y_row[i] = item * c->rows_out + span.first_row + row;
        if (++row == span.rows) {
            row = 0;
            item++;
        }
    }
    b->adjacent = span.rows == c->rows_out || first % span.rows + b->count <= span.rows;
}

/* Moves columns [first, first + width) of `count` positions from `start`, a tap at a time. */
INLINE void move_taps(const block *b, int start, int count, int first, int width, float *x, float *cells,
                      bool scatter) {
    const au_conv *c = b->conv;
    for (int done = 0; done < width;) {
        int tap = (first + done) / b->in;
        int channel = (first + done) % b->in;
        int run = AU_MIN(b->in - channel, width - done);
        float *channels = x + (long)b->group * b->in + channel;
        for (int i = start; i < start + count; i++) {
            int source = c->table.count ? c->table.source[(long)b->row[i] * c->taps + tap] : b->row[i];
            float *cell = cells + i * STRIDE + done;
            if (source >= 0) {
                float *at = channels + (b->item_start[i] + source) * c->in;
                copy_floats(run, scatter ? cell : at, scatter ? at : cell, scatter);
            } else if (!scatter) {
                zero_floats(run, cell);
            }
        }
        done += run;
    }
}

/* Moves columns [first, first + width) between x and a block: x to block, or with `scatter` block added to x. A filter
 * of one undilated row reads a single run of x, except where it meets the padding. */
INLINE void move_columns(const block *b, int first, int width, float *x, float *cells, bool scatter) {
    const au_conv *c = b->conv;
    if (c->panels != 1 || c->kernel[0] != 1 || c->dilation[1] != 1 || c->groups != 1 || !c->table.count) {
        move_taps(b, 0, b->count, first, width, x, cells, scatter);
        return;
    }
    for (int i = 0; i < b->count; i++) {
        const int *sources = c->table.source + (long)b->row[i] * c->taps;
        if (sources[0] < 0 || sources[c->taps - 1] < 0) {
            move_taps(b, i, 1, first, width, x, cells, scatter);
            continue;
        }
        float *at = x + (b->item_start[i] + sources[0]) * c->in + first;
        copy_floats(width, scatter ? cells + i * STRIDE : at, scatter ? at : cells + i * STRIDE, scatter);
    }
}

/* Rows that lie a multiple of 2 kB apart would fall into the same few cache sets, so they are copied. */
static bool readable_in_place(const block *b, int stride) { return b->adjacent && stride % 512 != 0; }

static matrix x_block(const block *b, const float *x, int first, int width, float *cells) {
    const au_conv *c = b->conv;
    if (!c->table.count && readable_in_place(b, c->in))
        return (matrix){x + b->y_row[0] * c->in + (long)b->group * b->in + first, c->in, 1};
    move_columns(b, first, width, (float *)x, cells, false);
    return (matrix){cells, STRIDE, 1};
}

static matrix y_block(const block *b, const float *y, int first, int width, float *cells) {
    int stride = b->conv->out;
    y += (long)b->group * b->out + first;
    if (readable_in_place(b, stride)) return (matrix){y + b->y_row[0] * stride, stride, 1};
    for (int i = 0; i < b->count; i++) copy_floats(width, y + b->y_row[i] * stride, cells + i * STRIDE, false);
    return (matrix){cells, STRIDE, 1};
}

static long weight_offset(const au_conv *c, int bank, int group, int out) {
    return ((long)bank * c->out + (long)group * (c->out / c->groups) + out) * c->taps * (c->in / c->groups);
}

/* Fewer output channels than a panel take as long as a panel. */
static bool is_worth_threads(const au_conv *c) {
    long weights = AU_BANK_WEIGHTS(c) / c->out * AU_MAX(c->out, PANEL);
    return (double)c->batch * c->rows_out * (double)weights > PARALLEL_PRODUCTS;
}

/* Even runs of positions, whose block takes at most half of the L2 cache. */
static int block_height(long positions) {
    return even_piece(positions, TILE_ROWS * AU_CLAMP(units_in_l2(0.5, TILE_ROWS * STRIDE), 4, BLOCK_ROWS / TILE_ROWS),
                      TILE_ROWS);
}

/* The width of channel blocks that gives every thread a few tasks, if there are `others` for each block. */
static int channel_block(int channels, long others) {
    int threads = omp_get_max_threads();
    int width = BLOCK_COLUMNS;
    while (threads > 1 && width > 2 * PANEL && others * AU_CEIL_DIV(channels, width) < 3L * threads) width /= 2;
    return even_piece(channels, width, PANEL);
}

static void forward_block(const conv_job *job, const block *b, int bank, int first, int width, float *scratch) {
    const au_conv *c = job->conv;
    int columns = c->taps * b->in;
    int step = even_piece(columns, BLOCK_COLUMNS, 4);
    long channel = (long)b->group * b->out + first;
    bool in_place = readable_in_place(b, c->out);
    float *sums = in_place ? job->out + b->y_row[0] * c->out + channel : scratch + BLOCK;
    long stride = in_place ? c->out : STRIDE;
    bool started = in_place && adds(job);
    if (job->bias) {
        for (int i = 0; i < b->count; i++)
            copy_floats(width, job->bias + (long)bank * c->out + channel, sums + i * stride, started);
    }
    started |= job->bias != NULL;
    const float *w = job->w + weight_offset(c, bank, b->group, first);
    for (int column = 0; column < columns; column += step) {
        int deep = AU_MIN(step, columns - column);
        job->product(b->count, width, deep, x_block(b, job->x, column, deep, scratch), (matrix){w + column, 1, columns},
                     sums, stride, started || column > 0);
    }
    if (!in_place) {
        for (int i = 0; i < b->count; i++)
            copy_floats(width, sums + i * STRIDE, job->out + b->y_row[i] * c->out + channel, adds(job));
    }
}

/* A task is a block of positions by a block of output channels. */
static void forward(const conv_job *job, float *scratch) {
    const au_conv *c = job->conv;
    bank_span widest = span_of(c, 0);
    long max_size = (long)widest.items * widest.rows; /* positions in a bank */
    int height = block_height(max_size);
    long row_blocks = AU_CEIL_DIV(max_size, height);
    long others = (long)c->banks * c->groups * row_blocks;
    int out = c->out / c->groups;
    int width = channel_block(out, others);
    int blocks = AU_CEIL_DIV(out, width);
    task_queue tasks;
    fill_queue(&tasks, others * blocks);
#pragma omp parallel if (is_worth_threads(c))
    EACH_TASK (task, tasks) {
        long first = task / blocks % row_blocks * height;
        long filter = task / blocks / row_blocks;
        int bank = (int)(filter / c->groups);
        int channel = (int)(task % blocks) * width;
        bank_span span = span_of(c, bank);
        long end = AU_MIN(first + height, (long)span.items * span.rows);
        if (first >= end) continue;
        block b;
        locate(&b, c, span, (int)(filter % c->groups), first, end);
        forward_block(job, &b, bank, channel, AU_MIN(width, out - channel),
                      scratch + 2L * BLOCK * omp_get_thread_num());
    }
}

/* dy times w for columns [first, first + width), into `sums`. */
static void input_gradient(const conv_job *job, const block *b, int bank, int first, int width, float *sums,
                           long stride, bool add, float *cells) {
    long columns = (long)job->conv->taps * b->in;
    for (int o = 0; o < b->out; o += BLOCK_COLUMNS) {
        int deep = AU_MIN(BLOCK_COLUMNS, b->out - o);
        matrix w = {job->w + weight_offset(job->conv, bank, b->group, o) + first, columns, 1};
        job->product(b->count, width, deep, y_block(b, job->y, o, deep, cells), w, sums, stride, add || o > 0);
    }
}

/* Each row of dx has one reader, so tasks can be cut as in the forward pass. */
static void backward_pointwise(const conv_job *job, float *scratch) {
    const au_conv *c = job->conv;
    long positions = (long)c->batch * c->rows_out;
    int height = block_height(positions);
    long row_blocks = AU_CEIL_DIV(positions, height);
    int width = channel_block(c->in, row_blocks);
    int blocks = AU_CEIL_DIV(c->in, width);
    task_queue tasks;
    fill_queue(&tasks, row_blocks * blocks);
#pragma omp parallel if (is_worth_threads(c))
    EACH_TASK (task, tasks) {
        long first = task / blocks * height;
        int channel = (int)(task % blocks) * width;
        if (first >= positions) continue;
        block b;
        locate(&b, c, span_of(c, 0), 0, first, AU_MIN(first + height, positions));
        input_gradient(job, &b, 0, channel, AU_MIN(width, c->in - channel), job->out + first * c->in + channel, c->in,
                       adds(job), scratch + 2L * BLOCK * omp_get_thread_num());
    }
}

static void scatter_block(const conv_job *job, const block *b, int bank, int channel, int width, float *scratch) {
    int taps = job->conv->taps;
    /* Whole taps lie side by side in w, and go together. A share of the channels goes tap by tap. */
    int step = width == b->in ? BLOCK_COLUMNS / width : 1;
    for (int tap = 0; tap < taps; tap += step) {
        int first = tap * b->in + channel;
        int columns = AU_MIN(step, taps - tap) * width;
        input_gradient(job, b, bank, first, columns, scratch + BLOCK, STRIDE, false, scratch);
        move_columns(b, first, columns, job->out, scratch + BLOCK, true);
    }
}

/* Rows of dx have several readers, so a task owns some input channels of whole items. */
static void backward_input(const conv_job *job, float *scratch) {
    const au_conv *c = job->conv;
    int in = c->in / c->groups;
    int items = even_piece(c->batch, AU_CEIL_DIV(BLOCK_ROWS, c->bank_rows), 1);
    long others = (long)AU_CEIL_DIV(c->batch, items) * c->groups;
    int width = even_piece(in, others * AU_CEIL_DIV(in, 64) < TARGET_TASKS / 2 ? 64 : 128, PANEL);
    int blocks = AU_CEIL_DIV(in, width);
    task_queue tasks;
    fill_queue(&tasks, others * blocks);
#pragma omp parallel if (is_worth_threads(c))
    EACH_TASK (task, tasks) {
        int channel = (int)(task % blocks) * width;
        int wide = AU_MIN(width, in - channel);
        int group = (int)(task / blocks % c->groups);
        int first_item = (int)(task / blocks / c->groups) * items;
        int count = AU_MIN(items, c->batch - first_item);
        float *dx = job->out + (long)first_item * c->rows_in * c->in + (long)group * in + channel;
        if (!adds(job)) {
            for (long row = 0; row < (long)count * c->rows_in; row++) zero_floats(wide, dx + row * c->in);
        }
        for (int bank = 0; bank < c->banks; bank++) {
            bank_span span = span_of(c, bank);
            span.first_item = first_item;
            long positions = (long)count * span.rows;
            long height = even_piece(positions, BLOCK_ROWS, TILE_ROWS);
            for (long first = 0; first < positions; first += height) {
                block b;
                locate(&b, c, span, group, first, AU_MIN(first + height, positions));
                scatter_block(job, &b, bank, channel, wide, scratch + 2L * BLOCK * omp_get_thread_num());
            }
        }
    }
}

/* Those tasks are few if the items and the channels are. Then every position's products are stored, and dx gathers
 * them. */
static bool stores_products(const au_conv *c) {
    long columns = (long)c->taps * c->in;
    return c->table.count && c->banks == 1 && c->groups == 1 && c->in <= (c->batch < 8 ? 16 : 4) &&
           c->batch * columns * c->rows_out <= 1 << 24;
}

static void backward_by_gathering(au_device *device, const conv_job *job, float *scratch, float *products) {
    au_conv flat = *job->conv;
    flat.in *= flat.taps;
    flat.taps = 1;
    backward_pointwise(
        &(conv_job){&flat, BACKWARD_INPUT, .w = job->w, .y = job->y, .out = products, .product = job->product},
        scratch);
    device->kernels->scatter(device, &flat.table, flat.batch, job->conv->in, products, job->out, adds(job));
}

/* Into how many parts the sum over positions is cut, when the weights alone make too few tasks. */
static int weight_parts(const au_conv *c) {
    long tasks = (long)c->banks * AU_CEIL_DIV(AU_BANK_WEIGHTS(c), BLOCK_ROWS * BLOCK_COLUMNS);
    bank_span span = span_of(c, 0);
    return (int)AU_MAX(1, AU_MIN(TARGET_TASKS / tasks, (long)span.items * span.rows / (2 * BLOCK_ROWS)));
}

/* A task is a block of output channels by a block of columns, over one part of the positions. */
static void backward_weight(const conv_job *job, float *scratch, float *partial) {
    const au_conv *c = job->conv;
    int out = c->out / c->groups;
    int columns = c->taps * (c->in / c->groups);
    int parts = weight_parts(c);
    int height = even_piece(out, BLOCK_ROWS, TILE_ROWS);
    long out_blocks = AU_CEIL_DIV(out, height);
    long filters = (long)c->banks * c->groups;
    int width = channel_block(columns, filters * parts * out_blocks);
    int column_blocks = AU_CEIL_DIV(columns, width);
    long weights = c->banks * AU_BANK_WEIGHTS(c);
    bool tall = is_tall(job) && columns % PANEL == 0;
    task_queue tasks;
    fill_queue(&tasks, filters * parts * out_blocks * column_blocks);
#pragma omp parallel if (is_worth_threads(c))
    {
        float *cells = scratch + 2L * BLOCK * omp_get_thread_num();
        EACH_TASK (task, tasks) {
            int column = (int)(task % column_blocks) * width;
            int o = (int)(task / column_blocks % out_blocks) * height;
            long part = task / column_blocks / out_blocks % parts;
            long filter = task / column_blocks / out_blocks / parts;
            int bank = (int)(filter / c->groups);
            int group = (int)(filter % c->groups);
            int wide = AU_MIN(width, columns - column);
            int high = AU_MIN(height, out - o);
            bank_span span = span_of(c, bank);
            long positions = (long)span.items * span.rows;
            long start = positions * part / parts;
            long end = positions * (part + 1) / parts;
            float *dw = (part ? partial + (part - 1) * weights : job->out) + weight_offset(c, bank, group, o) + column;
            bool add = !part && adds(job);
            if (start == end && !add) {
                for (int i = 0; i < high; i++) zero_floats(wide, dw + (long)i * columns);
            }
            if (tall) {
                tall_gradient(end - start, high, wide, (matrix){job->y + start * out + o, out, 1},
                              (matrix){job->x + start * columns + column, columns, 1}, dw, columns, add, cells);
                continue;
            }
            for (long first = start; first < end; first += BLOCK_ROWS) {
                block b;
                locate(&b, c, span, group, first, end);
                matrix dy = y_block(&b, job->y, o, high, cells + BLOCK);
                job->product(high, wide, b.count, (matrix){dy.at, 1, dy.row}, x_block(&b, job->x, column, wide, cells),
                             dw, columns, add || first > start);
            }
        }
#pragma omp barrier
        add_partial_sums(parts - 1, weights, partial, job->out);
    }
}

void direct_conv(au_device *device, const conv_job *job) {
    const au_conv *c = job->conv;
    long blocks = 2L * BLOCK * omp_get_max_threads();
    long partial = job->pass == BACKWARD_WEIGHT ? (weight_parts(c) - 1L) * c->banks * AU_BANK_WEIGHTS(c) : 0;
    if (job->pass == BACKWARD_INPUT && stores_products(c)) partial = (long)c->batch * c->rows_out * c->taps * c->in;
    float *scratch = au_host_scratch(device, (size_t)(blocks + partial));
    if (!scratch) return;
    if (job->pass == FORWARD)
        forward(job, scratch);
    else if (job->pass == BACKWARD_WEIGHT)
        backward_weight(job, scratch, scratch + blocks);
    else if (is_dense(c))
        backward_pointwise(job, scratch);
    else if (stores_products(c))
        backward_by_gathering(device, job, scratch, scratch + blocks);
    else
        backward_input(job, scratch);
}
