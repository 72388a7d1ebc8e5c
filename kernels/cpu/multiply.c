/* The matrix product under every convolution. The right factor is packed a panel at a time; the left is read in place.
 */
#include "kernels/cpu/cpu.h"
#include "kernels/cpu/transpose.h"

/* With bfloat16 each 32 bits of a factor hold two numbers that follow each other along the sum. */
typedef enum { SINGLE, PAIRS_EMULATED, PAIRS_NATIVE } arithmetic;
typedef uint32_t bits_vec __attribute__((vector_size(LANES * 4)));

INLINE vec accumulate(arithmetic kind, vec sum, vec a, vec b) {
    if (kind == SINGLE) return sum + a * b;
#ifdef __AVX512F__
    if (kind == PAIRS_NATIVE) {
        __asm__("vdpbf16ps %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
        return sum;
    }
#endif
    bits_vec left = (bits_vec)a;
    bits_vec right = (bits_vec)b;
    return sum + (vec)(left << 16) * (vec)(right << 16) + (vec)(left & 0xffff0000U) * (vec)(right & 0xffff0000U);
}

/* `count` tiles below each other: c: [count × rows, PANEL or LANES] (+)= a: [count × rows, k] times panel: [k, PANEL].
 * Every STEPS along k, it prefetches as much from `next_a` as it reads of a, and a line of the walk from `wanted`. */
typedef struct {
    int count, k;
    matrix a;
    const float *panel;
    float *c;
    long c_row;
    bool add;
    uintptr_t next_a, wanted, step;
} tile_column;

enum { STEPS = 4 };
enum { OFFSETS = 6 }; /* rows of a that are reached from one pointer */

/* Hides a value, so that the compiler holds it in a register. Left alone it derives too many, and recomputes them. */
#define OPAQUE(value) __asm__ volatile("" : "+r"(value))

/* offsets: of a's first rows, in bytes. */
INLINE void add_products(arithmetic kind, int rows, int vectors, const float *a, const long *offsets,
                         const float *panel, vec sums[TILE_ROWS][2]) {
    vec b[2];
    UNROLLED for (int v = 0; v < vectors; v++) b[v] = load(panel + v * LANES);
    UNROLLED for (int i = 0; i < rows; i++) {
        if (i == OFFSETS) {
            a = (const float *)((const char *)a + 2 * offsets[OFFSETS / 2]);
            OPAQUE(a);
        }
        vec factor = splat(*(const float *)((const char *)a + offsets[i % OFFSETS]));
        UNROLLED for (int v = 0; v < vectors; v++) sums[i][v] = accumulate(kind, sums[i][v], factor, b[v]);
    }
}

/* The micro-kernel. Its first three arguments are constants where it is inlined, so the sums stay in registers. */
INLINE void run_column(arithmetic kind, int rows, int vectors, const tile_column *t) {
    const float *first = t->a.at;
    float *c = t->c;
    long a_row = t->a.row;
    long a_column = t->a.column;
    uintptr_t wanted = t->wanted;
    uintptr_t next_a = t->next_a;
    const float *whole = t->panel + (long)t->k / STEPS * STEPS * PANEL;
    const float *end = t->panel + (long)t->k * PANEL;
    long offsets[OFFSETS] = {0};
    UNROLLED for (int i = 1; i < AU_MIN(rows, OFFSETS); i++) {
        offsets[i] = i * a_row * (long)sizeof(float);
        OPAQUE(offsets[i]);
    }
    for (int left = t->count; left > 0; left--) {
        const float *a = first;
        const float *panel = t->panel;
        const float *from = c;
        vec sums[TILE_ROWS][2] = {0};
        first += rows * a_row;
        if (t->add) {
            UNROLLED for (int i = 0; i < rows; i++, from += t->c_row) {
                OPAQUE(from);
                UNROLLED for (int v = 0; v < vectors; v++) sums[i][v] = load(from + v * LANES);
            }
        }
        /* Emulated pairs are slow in any form, and unrolled they would take seconds to compile. */
        if (kind != PAIRS_EMULATED) {
            for (; panel < whole; panel += STEPS * PANEL, wanted += t->step) {
                prefetch_address(wanted);
                UNROLLED for (int i = 0; i < rows * STEPS; i += CACHE_LINE)
                    prefetch_address(next_a + i * sizeof(float));
                next_a += sizeof(float) * rows * STEPS;
                UNROLLED for (int p = 0; p < STEPS; p++, a += a_column) {
                    OPAQUE(a);
                    add_products(kind, rows, vectors, a, offsets, panel + p * PANEL, sums);
                }
            }
        }
        for (; panel < end; panel += PANEL, a += a_column) add_products(kind, rows, vectors, a, offsets, panel, sums);
        long c_row = t->c_row;
        UNROLLED for (int i = 0; i < rows; i++, c += c_row) {
            OPAQUE(c);
            UNROLLED for (int v = 0; v < vectors; v++) store(c + v * LANES, sums[i][v]);
        }
    }
}

typedef void tile_function(const tile_column *t);

#define TILE(kind, rows, vectors)                                                       \
    static void tile_##kind##_##rows##_##vectors(const tile_column *t) {                \
        if ((rows) <= TILE_ROWS) run_column(kind, AU_MIN(rows, TILE_ROWS), vectors, t); \
    }
#define TILE_PAIR(kind, rows) TILE(kind, rows, 1) TILE(kind, rows, 2)
#define TILE_ENTRY(kind, rows) {tile_##kind##_##rows##_1, tile_##kind##_##rows##_2},
#define EACH_HEIGHT(apply, kind)                                                                             \
    apply(kind, 1) apply(kind, 2) apply(kind, 3) apply(kind, 4) apply(kind, 5) apply(kind, 6) apply(kind, 7) \
        apply(kind, 8) apply(kind, 9) apply(kind, 10) apply(kind, 11) apply(kind, 12)

// clang-format off
EACH_HEIGHT(TILE_PAIR, SINGLE)
EACH_HEIGHT(TILE_PAIR, PAIRS_EMULATED)
#ifdef __AVX512F__
EACH_HEIGHT(TILE_PAIR, PAIRS_NATIVE)
#endif
static tile_function *const tiles[][12][2] = {
    {EACH_HEIGHT(TILE_ENTRY, SINGLE)},
    {EACH_HEIGHT(TILE_ENTRY, PAIRS_EMULATED)},
#ifdef __AVX512F__
    {EACH_HEIGHT(TILE_ENTRY, PAIRS_NATIVE)},
#endif
};
// clang-format on

/* Columns that end inside a vector go through a copy. */
static void run_ragged(tile_function *run, int rows, int n, tile_column t) {
    float edge[TILE_ROWS * PANEL];
    for (int done = 0; done < t.count; done++, t.a.at += rows * t.a.row, t.c += rows * t.c_row) {
        if (t.add) {
            zero_floats((long)rows * PANEL, edge);
            for (int i = 0; i < rows; i++) copy_floats(n, t.c + i * t.c_row, edge + i * PANEL, false);
        }
        run(&(tile_column){1, t.k, t.a, t.panel, edge, PANEL, t.add, t.next_a, t.wanted, 0});
        for (int i = 0; i < rows; i++) copy_floats(n, edge + i * PANEL, t.c + i * t.c_row, false);
    }
}

/* `count` tiles of one height, in as many pieces as the prefetcher has walks meanwhile. It moves t on. */
INLINE void run_equal_tiles(arithmetic kind, int count, int rows, int n, tile_column *t, prefetcher *ahead) {
    tile_function *run = tiles[kind][rows - 1][n > LANES];
    long lines = t->k / STEPS; /* that a tile prefetches */
    for (; count > 0; count -= t->count) {
        if (ahead->lines <= 0) start_next_walk(ahead);
        t->count = lines && count * lines > ahead->lines ? (int)AU_CEIL_DIV(ahead->lines, lines) : count;
        t->wanted = ahead->next;
        t->step = ahead->step;
        ahead->next += (uintptr_t)(t->count * lines) * ahead->step;
        ahead->lines -= t->count * lines;
        if (n % LANES)
            run_ragged(run, rows, n, *t);
        else
            run(t);
        t->a.at += (long)t->count * rows * t->a.row;
        t->next_a += sizeof(float) * (size_t)t->count * (size_t)rows * (size_t)t->k;
        t->c += (long)t->count * rows * t->c_row;
    }
}

/* The tiles share the m rows evenly, since a low tile cannot hide the latency of its sums. */
INLINE void run_tiles(arithmetic kind, int m, int n, long panel_step, tile_column t, prefetcher *ahead) {
    int count = AU_CEIL_DIV(m, TILE_ROWS);
    int rows = m > count * (TILE_ROWS - 1) ? TILE_ROWS : AU_CEIL_DIV(m, count);
    int tall = m - count * (rows - 1); /* tiles; the others have one row fewer */
    const float *a = t.a.at;
    float *c = t.c;
    prefetcher idle;
    if (!ahead) stand_still(ahead = &idle);
    for (int j = 0; j < n; j += PANEL, t.panel += panel_step) {
        t.a.at = a;
        t.c = c + j;
        /* If a is packed, the next tile's rows follow this one's, or the next block follows all of a's columns. */
        t.next_a = (uintptr_t)a + sizeof(float) * (size_t)(t.a.column == 1 ? rows * t.a.row : t.k * t.a.column);
        run_equal_tiles(kind, tall, rows, AU_MIN(PANEL, n - j), &t, ahead);
        if (tall < count) run_equal_tiles(kind, count - tall, rows - 1, AU_MIN(PANEL, n - j), &t, ahead);
    }
}

void multiply_panels(int m, int n, int k, matrix a, const float *panels, long panel_step, float *c, long c_row,
                     bool add, prefetcher *ahead) {
    if (m > 0) run_tiles(SINGLE, m, n, panel_step, (tile_column){0, k, a, panels, c, c_row, add}, ahead);
}

void pack_panel(int n, int k, matrix b, float *panel) {
    if (n < PANEL) zero_floats((long)k * PANEL, panel);
    if (b.column == 1) {
        for (int p = 0; p < k; p++) {
            if (n == PANEL)
                copy_floats(PANEL, b.at + p * b.row, panel + p * PANEL, false);
            else
                copy_floats(n, b.at + p * b.row, panel + p * PANEL, false);
        }
        return;
    }
    int whole_n = n / LANES * LANES;
    int whole_k = k / 4 * 4;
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
    if (multiply_few_rows(m, n, k, a, b, c, c_row, add)) return;
    int depth = even_piece(k, panel_depth(), 4);
    for (int p = 0; p < k; p += depth) {
        int deep = AU_MIN(depth, k - p);
        for (int j = 0; j < n; j += PANEL) {
            int wide = AU_MIN(PANEL, n - j);
            pack_panel(wide, deep, (matrix){b.at + p * b.row + j * b.column, b.row, b.column}, panel);
            multiply_panels(m, wide, deep, (matrix){a.at + p * a.column, a.row, a.column}, panel, 0, c + j, c_row,
                            add || p > 0, NULL);
        }
    }
}

/* Rounds both to the nearest bfloat16, and to the even one on a tie. */
INLINE float pair_of(float first, float second) {
    uint32_t low = (float_bits){first}.bits;
    uint32_t high = (float_bits){second}.bits;
    return (float_bits){.bits =
                            (low + 0x7fff + (low >> 16 & 1)) >> 16 | ((high + 0x7fff + (high >> 16 & 1)) & 0xffff0000U)}
        .real;
}

/* x: [k, width] with a unit stride across -> pairs: [(k + 1) / 2, width], which may be x itself. */
static void pair_rows(int k, int width, const float *x, long stride, float *pairs) {
    for (long p = 0; p < k; p += 2) {
        const float *first = x + p * stride;
        const float *second = p + 1 < k ? first + stride : first;
        float kept = p + 1 < k;
#pragma omp simd
        for (int i = 0; i < width; i++) pairs[p / 2 * width + i] = pair_of(first[i], kept * second[i]);
    }
}

static matrix pair_left(int m, int k, matrix a, float *pairs) {
    if (a.column != 1) {
        pair_rows(k, m, a.at, a.column, pairs);
        return (matrix){pairs, 1, m};
    }
    long half = (k + 1) / 2;
    for (long i = 0; i < m; i++) {
        const float *row = a.at + i * a.row;
#pragma omp simd
        for (long p = 0; p < k / 2; p++) pairs[i * half + p] = pair_of(row[2 * p], row[2 * p + 1]);
        if (k % 2) pairs[i * half + half - 1] = pair_of(row[k - 1], 0);
    }
    return (matrix){pairs, half, 1};
}

void multiply_bf16(int m, int n, int k, matrix a, matrix b, float *c, long c_row, bool add) {
    enum { ROWS = 192 };
    _Alignas(64) float panel[DEPTH * PANEL];
    _Alignas(64) float pairs[ROWS * DEPTH / 2];
    arithmetic kind = PAIRS_EMULATED;
#ifdef __AVX512F__
    if (__builtin_cpu_supports("avx512bf16")) kind = PAIRS_NATIVE;
#endif
    for (int i = 0; i < m; i += ROWS) {
        for (int p = 0; p < k; p += DEPTH) {
            int high = AU_MIN(ROWS, m - i);
            int deep = AU_MIN(DEPTH, k - p);
            matrix left = pair_left(high, deep, (matrix){a.at + i * a.row + p * a.column, a.row, a.column}, pairs);
            for (int j = 0; j < n; j += PANEL) {
                int wide = AU_MIN(PANEL, n - j);
                pack_panel(wide, deep, (matrix){b.at + p * b.row + j * b.column, b.row, b.column}, panel);
                pair_rows(deep, PANEL, panel, PANEL, panel);
                run_tiles(kind, high, wide, 0,
                          (tile_column){0, (deep + 1) / 2, left, panel, c + i * c_row + j, c_row, add || p > 0}, NULL);
            }
        }
    }
}
