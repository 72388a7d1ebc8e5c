/* Winograd's transforms of whole tiles and filters, compiled for each size of filter, tile and stride. */
#include "kernels/cpu/winograd.h"

/* One side of a transform, for LANES channels: value i is at cells[i] + offset, or else at at + i step. */
typedef struct {
    bool scattered;
    float *const *cells;
    long offset;
    float *at;
    long step;
} side;

INLINE side strided(const float *at, long step) { return (side){false, .at = (float *)at, .step = step}; }
INLINE float *value_at(side s, long i) { return s.scattered ? s.cells[i] + s.offset : s.at + i * s.step; }

/* Transforms the values first, first + step and so on of `from` into the same of `to`, plus `bias` if that is given. */
INLINE void transform_line(const rule *r, operand what, bool back, side from, long from_first, side to, long to_first,
                           long step, const float *bias, bool add) {
    vec in[MAX_POINTS];
    vec out[MAX_POINTS];
    UNROLLED for (int i = 0; i < length_of(r, what, back); i++) in[i] = load(value_at(from, from_first + i * step));
    transform_axis(r, what, back, in, out);
    UNROLLED for (int i = 0; i < length_of(r, what, !back); i++) {
        float *at = value_at(to, to_first + i * step);
        if (add) out[i] += load(at);
        store(at, bias ? out[i] + load(bias) : out[i]);
    }
}

/* Down each column, and then along each row. */
INLINE void transform(const rule *vertical, const rule *horizontal, operand what, bool back, side from, side to,
                      const float *bias, bool add) {
    if (vertical->points == 1) {
        transform_line(horizontal, what, back, from, 0, to, 0, 1, bias, add);
        return;
    }
    vec half[MAX_TILE];
    side between = {false, .at = (float *)half, .step = LANES};
    long width = length_of(horizontal, what, back);
    long height = length_of(vertical, what, !back);
    long width_out = length_of(horizontal, what, !back);
    if (width * height <= REGISTERS + 2) { /* unrolled, `half` then stays in registers, or nearly */
        UNROLLED for (long j = 0; j < width; j++)
            transform_line(vertical, what, back, from, j, between, j, width, NULL, false);
        UNROLLED for (long i = 0; i < height; i++)
            transform_line(horizontal, what, back, between, i * width, to, i * width_out, 1, bias, add);
        return;
    }
    for (long j = 0; j < width; j++) transform_line(vertical, what, back, from, j, between, j, width, NULL, false);
    for (long i = 0; i < height; i++)
        transform_line(horizontal, what, back, between, i * width, to, i * width_out, 1, bias, add);
}

#define FILTER_TRANSFORM(name, vertical, horizontal, back)                                                  \
    static void name##_filter_##back(const float *in, long in_step, int width, float *out, long out_step) { \
        for (int i = 0; i < width; i += LANES)                                                              \
            transform(&(vertical), &(horizontal), OF_FILTER, back, strided(in + i, in_step),                \
                      strided(out + i, out_step), NULL, false);                                             \
    }
#define TILE_TRANSFORMS(name, vertical, horizontal, which)                                                    \
    static void name##_read_##which(float *const *cells, int first, int width, float *points, long step) {    \
        for (int i = 0; i < width; i += LANES)                                                                \
            transform(&(vertical), &(horizontal), which, false, (side){true, cells, first + i},               \
                      strided(points + i, step), NULL, false);                                                \
    }                                                                                                         \
    static void name##_write_##which(const float *points, long step, int first, int width, const float *bias, \
                                     bool add, float *const *cells) {                                         \
        for (int i = 0; i < width; i += LANES)                                                                \
            transform(&(vertical), &(horizontal), which, true, strided(points + i, step),                     \
                      (side){true, cells, first + i}, (which) == OF_OUTPUT && bias ? bias + first + i : NULL, \
                      (which) == OF_INPUT || add);                                                            \
    }
#define ALGORITHM(name, vertical, horizontal)                                           \
    FILTER_TRANSFORM(name, vertical, horizontal, 0)                                     \
    FILTER_TRANSFORM(name, vertical, horizontal, 1)                                     \
    TILE_TRANSFORMS(name, vertical, horizontal, OF_INPUT)                               \
    TILE_TRANSFORMS(name, vertical, horizontal, OF_OUTPUT)                              \
    static const algorithm name = {&(vertical),                                         \
                                   &(horizontal),                                       \
                                   name##_filter_0,                                     \
                                   name##_filter_1,                                     \
                                   {name##_read_OF_INPUT, NULL, name##_read_OF_OUTPUT}, \
                                   {name##_write_OF_INPUT, NULL, name##_write_OF_OUTPUT}}

ALGORITHM(small_3x3, TWO_FROM_THREE, TWO_FROM_THREE);
ALGORITHM(large_3x3, FOUR_FROM_THREE, FOUR_FROM_THREE);
ALGORITHM(wide_3x3, FOUR_FROM_THREE, EIGHT_FROM_THREE);
ALGORITHM(small_3x3_strided, TWO_FROM_THREE_STRIDED, TWO_FROM_THREE_STRIDED);
ALGORITHM(large_3x3_strided, FOUR_FROM_THREE_STRIDED, FOUR_FROM_THREE_STRIDED);
ALGORITHM(row_of_3, ONE_TAP, EIGHT_FROM_THREE);
ALGORITHM(row_of_5, ONE_TAP, SIX_FROM_FIVE);

/* Tiles of 4 × 8 save a sixth of the products, for an error of 2e-5 where 4 × 4 has 6e-6. Their 60 points of W are
 * repaid only by many tiles, and their transforms only by many channels. */
static bool suits_wide_tiles(const au_conv *c) {
    return c->size_out[1] % 8 == 0 && (long)c->batch * c->bank_rows >= 64L * 32 && AU_MIN(c->in, c->out) >= 128;
}

static const algorithm *for_square_filter(const au_conv *c) {
    bool large = AU_MIN(c->size_out[0], c->size_out[1]) > 2;
    if (c->dilation[1] != 1 || c->size_out[1] < 2 || c->stride[0] != c->stride[1]) return NULL;
    if (c->stride[0] == 1) return !large ? &small_3x3 : suits_wide_tiles(c) ? &wide_3x3 : &large_3x3;
    if (c->stride[0] != 2 || c->size_out[0] < 2) return NULL;
    return large ? &large_3x3_strided : &small_3x3_strided;
}

/* The tiles that overhang a short row must still leave a fifth of the products saved. */
static const algorithm *for_row_filter(const au_conv *c) {
    const algorithm *a = c->kernel[1] == 3 ? &row_of_3 : &row_of_5;
    bool one_row = c->kernel[0] == 1 || (c->size_out[0] == 1 && c->kernel[0] * MAX_POINTS <= MAX_TILE);
    if (!one_row || c->stride[0] != 1 || c->stride[1] != 1 || c->kernel[1] != a->horizontal->size[OF_FILTER])
        return NULL;
    long products = (long)tiles_along(c, a) * a->horizontal->points;
    long direct_products = (long)c->size_out[1] * c->kernel[1];
    return 5 * products <= 4 * direct_products ? a : NULL;
}

const algorithm *choose_algorithm(const au_conv *c) {
    if (!c->panels || c->groups != 1 || c->dilation[0] != 1) return NULL;
    if (c->in % 16 || c->out % 16 || (long)c->in * c->out < 16 * 32) return NULL;
    return c->kernel[0] == 3 && c->kernel[1] == 3 ? for_square_filter(c) : for_row_filter(c);
}
