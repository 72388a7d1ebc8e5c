/* Dense layers over many rows. Their weights are packed once and stay in the L2 cache. Everything else
 * passes through once, in the order of memory, and is fetched while the tile before it is summed. */
#include "kernels/cpu/cpu.h"

enum {
    MAX_WEIGHTS = 1 << 18, /* floats: 1 MB, beyond which they would not stay in a cache */
    RUN = 48,              /* rows of a task */
    GRADIENT_ROWS = 140,   /* rows summed at a time; two such blocks fit a thread's scratch memory */
};

/* c: [m, n] = a: [m, k] times the panels: [n / PANEL, k, PANEL], plus bias: [n] and onto: [m, n] if they are given. */
typedef struct {
    long m, n, k;
    const float *a, *panels, *bias, *addend;
    float *c;
} product;

INLINE void prefetch_next_tile(const product *p, long at) {
    UNROLLED for (int i = TILE_ROWS; i < 2 * TILE_ROWS; i++) {
        UNROLLED for (int j = 0; j < PANEL; j += CACHE_LINE) {
            __builtin_prefetch(p->c + at + i * p->n + j, 1);
            if (p->addend) __builtin_prefetch(p->addend + at + i * p->n + j);
        }
    }
}

/* The micro-kernel: TILE_ROWS by PANEL results, summed over k in registers. */
INLINE void sum_tile(const product *p, long row, long column) {
    long at = row * p->n + column;
    long k = p->k;
    const float *a = p->a + row * k;
    const float *panel = p->panels + column * k;
    vec sums[TILE_ROWS][2];
    UNROLLED for (int i = 0; i < 2 * TILE_ROWS; i++) sums[i / 2][i % 2] =
        p->bias ? load(p->bias + column + i % 2 * LANES) : splat(0);
#pragma GCC unroll 4
    for (long q = 0; q < k; q++, a++, panel += PANEL) {
        vec left = load(panel);
        vec right = load(panel + LANES);
        UNROLLED for (int i = 0; i < TILE_ROWS; i++) {
            sums[i][0] += a[i * k] * left;
            sums[i][1] += a[i * k] * right;
        }
    }
    UNROLLED for (int i = 0; i < 2 * TILE_ROWS; i++) {
        long to = at + i / 2 * p->n + i % 2 * LANES;
        store(p->c + to, p->addend ? sums[i / 2][i % 2] + load(p->addend + to) : sums[i / 2][i % 2]);
    }
}

static void sum_last_rows(const product *p, long first) {
    for (long at = first * p->n; at < p->m * p->n; at++)
        p->c[at] = (p->addend ? p->addend[at] : 0) + (p->bias ? p->bias[at % p->n] : 0);
    multiply_panels((int)(p->m - first), (int)p->n, (int)p->k, (matrix){p->a + first * p->k, p->k, 1}, p->panels,
                    p->k * PANEL, p->c + first * p->n, p->n, true, NULL);
}

/* One task's rows, from `first`, against as many panels at a time as fill a quarter of the cache. */
static void sum_run(product p, long first) {
    long end = AU_MIN(first + RUN, p.m / TILE_ROWS * TILE_ROWS);
    long width = (long)PANEL * AU_CLAMP(units_in_l2(0.25, p.k * PANEL), 1, p.n / PANEL);
    long share = AU_CEIL_DIV(TILE_ROWS * p.k * PANEL, width);
    for (long start = 0; start < p.n; start += width) {
        for (long row = first; row < end; row += TILE_ROWS) {
            const float *next = p.a + (row + TILE_ROWS) * p.k;
            for (long column = start; column < AU_MIN(start + width, p.n); column += PANEL, next += share) {
                bool last = row + 2L * TILE_ROWS > p.m;
                if (!start && !last) {
                    for (long i = 0; i < share; i += CACHE_LINE) __builtin_prefetch(next + i);
                }
                if (!last) prefetch_next_tile(&p, row * p.n + column);
                sum_tile(&p, row, column);
            }
        }
    }
    if (end < p.m && first + RUN >= p.m) sum_last_rows(&p, end);
}

/* x is packed into panels. dy is read in place, unless its rows would crowd a few cache sets. */
void tall_gradient(long rows, int high, int wide, matrix dy, matrix x, float *dw, long dw_row, bool add, float *cells) {
    long step = even_piece(rows, GRADIENT_ROWS, 1);
    bool in_place = dy.row == high && high % (4 * CACHE_LINE) != 0;
    long stride = in_place ? high : AU_CEIL_DIV(high, 32) * 32 + CACHE_LINE;
    float *panels = cells + (in_place ? 0 : step * stride);
    for (long first = 0; first < rows; first += step, dy.at += step * dy.row, x.at += step * x.row) {
        long deep = AU_MIN(step, rows - first);
        long later = AU_MIN(step, rows - first - deep);
        prefetcher ahead = {
            {{x.at + deep * x.row, later, wide, x.row}, {dy.at + deep * dy.row, in_place ? 0 : later, high, dy.row}}};
        for (long row = 0; row < deep; row++) {
            if (!in_place) copy_floats(high, dy.at + row * dy.row, cells + row * stride, false);
            for (long j = 0; j < wide; j += PANEL)
                copy_floats(PANEL, x.at + row * x.row + j, panels + j * deep + (j + row * PANEL), false);
        }
        multiply_panels(high, wide, (int)deep, (matrix){in_place ? dy.at : cells, 1, stride}, panels,
                        (deep + 1) * PANEL, dw, dw_row, add || first > 0, &ahead);
    }
}

bool suits_tall_dense(const conv_job *job) {
    const au_conv *c = job->conv;
    int results = job->pass == FORWARD ? c->out : c->in;
    return is_tall(job) && job->pass != BACKWARD_WEIGHT && results % PANEL == 0 && (long)c->in * c->out <= MAX_WEIGHTS;
}

void tall_dense(au_device *device, const conv_job *job) {
    const au_conv *c = job->conv;
    bool forward = job->pass == FORWARD;
    product p = {(long)c->batch * c->rows_out,
                 forward ? c->out : c->in,
                 forward ? c->in : c->out,
                 forward ? job->x : job->y,
                 .bias = job->bias,
                 .addend = job->addend,
                 .c = job->out};
    float *panels = au_host_scratch(device, (size_t)(p.n * p.k));
    if (!panels) return;
    p.panels = panels;
    task_queue runs;
    fill_queue(&runs, AU_CEIL_DIV(p.m, RUN));
#pragma omp parallel
    {
#pragma omp for
        for (long column = 0; column < p.n; column += PANEL)
            pack_panel(PANEL, (int)p.k,
                       forward ? (matrix){job->w + column * p.k, 1, p.k} : (matrix){job->w + column, p.n, 1},
                       panels + column * p.k);
        EACH_TASK (run, runs) sum_run(p, run * RUN);
    }
}
