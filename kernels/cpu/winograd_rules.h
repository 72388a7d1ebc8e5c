/* The matrices of Winograd's minimal filtering (Lavin and Gray 2016). Along one axis, `outputs` results of a filter
 * g with `taps` taps come from `points` = outputs + taps - 1 samples d with only that many products:
 *
 *     y = Aᵀ ((G g) ∘ (B d))
 *
 * G and A evaluate polynomials at 0, 1, -1, 2, -2, 1/2, -1/2 and infinity. All fractions are in B, which keeps the
 * transform of the weights, the largest operand, cheap. */
#ifndef AU_KERNELS_CPU_WINOGRAD_RULES_H
#define AU_KERNELS_CPU_WINOGRAD_RULES_H

#include "kernels/cpu/vector.h"

enum { MAX_POINTS = 8, MAX_TILE = 36 };

typedef enum { OF_INPUT, OF_FILTER, OF_OUTPUT } operand;

typedef struct {
    int points, size[3];                        /* by operand: points, taps, outputs */
    float to_points[3][MAX_POINTS][MAX_POINTS]; /* by operand: B, G, A */
} rule;

static const rule ONE_TAP = {1, {1, 1, 1}, {{{1}}, {{1}}, {{1}}}};

static const rule TWO_TAPS = {2, {2, 2, 1}, {{{1, 0}, {0, 1}}, {{1, 0}, {0, 1}}, {{1}, {1}}}};

/* F(2, 3), F(4, 3) and F(4, 5): so many outputs from so many taps. */
static const rule TWO_FROM_THREE = {4,
                                    {4, 3, 2},
                                    {{{1, 0, -1, 0}, {0, .5f, .5f, 0}, {0, -.5f, .5f, 0}, {0, -1, 0, 1}},
                                     {{1, 0, 0}, {1, 1, 1}, {1, -1, 1}, {0, 0, 1}},
                                     {{1, 0}, {1, 1}, {1, -1}, {0, 1}}}};

static const rule FOUR_FROM_THREE = {
    6,
    {6, 3, 4},
    {{{1, 0, -1.25f, 0, .25f, 0},
      {0, 2 / 3.f, 2 / 3.f, -1 / 6.f, -1 / 6.f, 0},
      {0, -2 / 3.f, 2 / 3.f, 1 / 6.f, -1 / 6.f, 0},
      {0, -1 / 12.f, -1 / 24.f, 1 / 12.f, 1 / 24.f, 0},
      {0, 1 / 12.f, -1 / 24.f, -1 / 12.f, 1 / 24.f, 0},
      {0, 4, 0, -5, 0, 1}},
     {{1, 0, 0}, {1, 1, 1}, {1, -1, 1}, {1, 2, 4}, {1, -2, 4}, {0, 0, 1}},
     {{1, 0, 0, 0}, {1, 1, 1, 1}, {1, -1, 1, -1}, {1, 2, 4, 8}, {1, -2, 4, -8}, {0, 0, 0, 1}}}};

static const rule FOUR_FROM_FIVE = {8,
                                    {8, 5, 4},
                                    {{{1, 0, -5.25f, 0, 5.25f, 0, -1, 0},
                                      {0, -2 / 9.f, -2 / 9.f, 17 / 18.f, 17 / 18.f, -2 / 9.f, -2 / 9.f, 0},
                                      {0, 2 / 9.f, -2 / 9.f, -17 / 18.f, 17 / 18.f, 2 / 9.f, -2 / 9.f, 0},
                                      {0, 1 / 180.f, 1 / 360.f, -1 / 36.f, -1 / 72.f, 1 / 45.f, 1 / 90.f, 0},
                                      {0, -1 / 180.f, 1 / 360.f, 1 / 36.f, -1 / 72.f, -1 / 45.f, 1 / 90.f, 0},
                                      {0, 64 / 45.f, 128 / 45.f, -16 / 9.f, -32 / 9.f, 16 / 45.f, 32 / 45.f, 0},
                                      {0, -64 / 45.f, 128 / 45.f, 16 / 9.f, -32 / 9.f, -16 / 45.f, 32 / 45.f, 0},
                                      {0, -1, 0, 5.25f, 0, -5.25f, 0, 1}},
                                     {{1, 0, 0, 0, 0},
                                      {1, 1, 1, 1, 1},
                                      {1, -1, 1, -1, 1},
                                      {1, 2, 4, 8, 16},
                                      {1, -2, 4, -8, 16},
                                      {1, .5f, .25f, .125f, .0625f},
                                      {1, -.5f, .25f, -.125f, .0625f},
                                      {0, 0, 0, 0, 1}},
                                     {{1, 0, 0, 0},
                                      {1, 1, 1, 1},
                                      {1, -1, 1, -1},
                                      {1, 2, 4, 8},
                                      {1, -2, 4, -8},
                                      {1, .5f, .25f, .125f},
                                      {1, -.5f, .25f, -.125f},
                                      {0, 0, 0, 1}}}};

/* One axis: to the points, or with `back` from them by the transposed matrix. The rule is a constant where this is
 * inlined, so zeros vanish. Even and odd terms are summed apart, since the rows for p and -p then share both sums. */
INLINE void transform_axis(const rule *r, operand what, bool back, const vec *in, int in_step, vec *out, int out_step) {
    int rows = back ? r->size[what] : r->points;
    int columns = back ? r->points : r->size[what];
    UNROLLED for (int i = 0; i < rows; i++) {
        vec sums[2] = {{0}, {0}};
        float signs[2] = {0, 0};
        UNROLLED for (int j = 0; j < columns; j++) {
            float factor = back ? r->to_points[what][j][i] : r->to_points[what][i][j];
            if (factor == 0) continue;
            if (signs[j % 2] == 0) {
                signs[j % 2] = factor < 0 ? -1 : 1;
                sums[j % 2] = signs[j % 2] * factor * in[j * in_step];
            } else {
                sums[j % 2] += signs[j % 2] * factor * in[j * in_step];
            }
        }
        out[i * out_step] = signs[1] == 0   ? signs[0] * sums[0]
                            : signs[0] == 0 ? signs[1] * sums[1]
                                            : signs[0] * sums[0] + signs[1] * sums[1];
    }
}

/* Both axes, with rule `vertical` along the first and `horizontal` along the second. */
INLINE void transform_tile(const rule *vertical, const rule *horizontal, operand what, bool back, const vec *in,
                           int in_step, vec *out, int out_step) {
    int in_width = back ? horizontal->points : horizontal->size[what];
    int height = back ? vertical->size[what] : vertical->points;
    int width = back ? horizontal->size[what] : horizontal->points;
    vec half[MAX_TILE];
    UNROLLED for (int j = 0; j < in_width; j++)
        transform_axis(vertical, what, back, in + j * in_step, in_width * in_step, half + j, in_width);
    UNROLLED for (int i = 0; i < height; i++)
        transform_axis(horizontal, what, back, half + i * in_width, 1, out + i * width * out_step, out_step);
}

#endif
