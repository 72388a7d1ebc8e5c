/* The matrix product under every convolution. The right factor is packed a panel at a time; the left is read in place.
 */
#include "kernels/cpu/cpu.h"

/* The micro-kernel. `rows` and `vectors` are constants where it is inlined, so the sums stay in registers. */
INLINE void tile(int rows, int vectors, int k, const float *a, long a_row, long a_column, const float *panel, float *c,
                 long c_row, bool add) {
    vec sums[TILE_ROWS][2];
    UNROLLED for (int i = 0; i < rows; i++) {
        UNROLLED for (int v = 0; v < vectors; v++) sums[i][v] = add ? load(c + i * c_row + v * LANES) : splat(0);
    }
#pragma GCC unroll 4
    for (int p = 0; p < k; p++, a += a_column, panel += PANEL) {
        vec b[2];
        UNROLLED for (int v = 0; v < vectors; v++) b[v] = load(panel + v * LANES);
        UNROLLED for (int i = 0; i < rows; i++) {
            vec factor = splat(a[i * a_row]);
            UNROLLED for (int v = 0; v < vectors; v++) sums[i][v] += factor * b[v];
        }
    }
    UNROLLED for (int i = 0; i < rows; i++) {
        UNROLLED for (int v = 0; v < vectors; v++) store(c + i * c_row + v * LANES, sums[i][v]);
    }
}

typedef void tile_function(int k, const float *a, long a_row, long a_column, const float *panel, float *c, long c_row,
                           bool add);

#define TILE(rows, vectors)                                                                                   \
    static void tile_##rows##_##vectors(int k, const float *a, long a_row, long a_column, const float *panel, \
                                        float *c, long c_row, bool add) {                                     \
        tile(AU_MIN(rows, TILE_ROWS), vectors, k, a, a_row, a_column, panel, c, c_row, add);                  \
    }
#define TILE_PAIR(rows) TILE(rows, 1) TILE(rows, 2)
#define TILE_ENTRY(rows) {tile_##rows##_1, tile_##rows##_2},
#define EACH_HEIGHT(apply) apply(1) apply(2) apply(3) apply(4) apply(5) apply(6) apply(7) apply(8)

EACH_HEIGHT(TILE_PAIR)
static tile_function *const tiles[][2] = {EACH_HEIGHT(TILE_ENTRY)};

void multiply_panel(int m, int n, int k, matrix a, const float *panel, float *c, long c_row, bool add) {
    while (m > 0) {
        /* The last two tiles share their rows evenly, since a low tile cannot hide the latency of its sums. */
        int rows = m >= 2 * TILE_ROWS ? TILE_ROWS : m > TILE_ROWS ? (m + 1) / 2 : m;
        tile_function *run = tiles[rows - 1][n > LANES];
        if (n % LANES == 0) {
            run(k, a.at, a.row, a.column, panel, c, c_row, add);
        } else {
            float edge[TILE_ROWS * PANEL];
            run(k, a.at, a.row, a.column, panel, edge, PANEL, false);
            for (int i = 0; i < rows; i++) move_run(n, edge + i * PANEL, c + i * c_row, add);
        }
        a.at += rows * a.row;
        c += rows * c_row;
        m -= rows;
    }
}

static void pack(int n, int k, matrix b, float *panel) {
    if (n < PANEL) zero_run((long)k * PANEL, panel);
    if (b.column == 1) {
        for (int p = 0; p < k; p++) {
            if (n == PANEL)
                move_run(PANEL, b.at + p * b.row, panel + p * PANEL, false);
            else
                move_run(n, b.at + p * b.row, panel + p * PANEL, false);
        }
        return;
    }
    int whole_n = n / LANES * LANES, whole_k = k / 4 * 4;
    for (int j = 0; j < whole_n; j += LANES) {
        for (int p = 0; p < whole_k; p += 4) {
            vec columns[4];
            load_columns(b.at + j * b.column + p, b.column, columns);
            UNROLLED for (int q = 0; q < 4; q++) store(panel + (p + q) * PANEL + j, columns[q]);
        }
    }
    for (int j = 0; j < n; j++) {
        for (int p = j < whole_n ? whole_k : 0; p < k; p++) panel[p * PANEL + j] = b.at[j * b.column + p];
    }
}

void multiply(int m, int n, int k, matrix a, matrix b, float *c, long c_row, bool add) {
    _Alignas(64) float panel[DEPTH * PANEL];
    /* With few rows the time goes into reading b: a shallow block reads its rows as a few long streams. */
    int deepest = m <= 2 * TILE_ROWS && b.column == 1 ? 32 : DEPTH;
    int depth = AU_CEIL_DIV(AU_CEIL_DIV(k, AU_CEIL_DIV(k, deepest)), 4) * 4;
    for (int p = 0; p < k; p += depth) {
        int deep = AU_MIN(depth, k - p);
        for (int j = 0; j < n; j += PANEL) {
            int wide = AU_MIN(PANEL, n - j);
            pack(wide, deep, (matrix){b.at + p * b.row + j * b.column, b.row, b.column}, panel);
            multiply_panel(m, wide, deep, (matrix){a.at + p * a.column, a.row, a.column}, panel, c + j, c_row,
                           add || p > 0);
        }
    }
}
