/* The matrices of Winograd's minimal filtering (Lavin and Gray 2016). Along one axis, `outputs` results of a filter
 * g with `taps` taps come from `points` = outputs + taps - 1 samples d with only that many products:
 *
 *     y = Aᵀ ((G g) ∘ (B d))
 *
 * G and A evaluate polynomials at 0, at pairs of points p and -p, and at infinity. B holds the coefficients of
 * Lagrange's polynomials for those points. All inexact numbers are in B, which keeps the transform of the weights, the
 * largest operand, cheap. */
#ifndef AU_KERNELS_CPU_WINOGRAD_RULES_H
#define AU_KERNELS_CPU_WINOGRAD_RULES_H

#include "kernels/cpu/vector.h"

enum { MAX_POINTS = 10, MAX_TILE = 81, MAX_TAPS = 9 }; /* along one axis; in a whole tile; in a whole filter */

typedef enum { OF_INPUT, OF_FILTER, OF_OUTPUT } operand;

typedef struct {
    int points, filter_points;                  /* G's last row serves all further points */
    int size[3];                                /* by operand: samples, taps, outputs */
    float to_points[3][MAX_POINTS][MAX_POINTS]; /* by operand: B, G, A */
} rule;

static const rule ONE_TAP = {1, 1, {1, 1, 1}, {{{1}}, {{1}}, {{1}}}};

/* F(2, 3) and F(4, 3): so many outputs from so many taps. */
static const rule TWO_FROM_THREE = {4,
                                    4,
                                    {4, 3, 2},
                                    {{{1, 0, -1, 0}, {0, .5f, .5f, 0}, {0, -.5f, .5f, 0}, {0, -1, 0, 1}},
                                     {{1, 0, 0}, {1, 1, 1}, {1, -1, 1}, {0, 0, 1}},
                                     {{1, 0}, {1, 1}, {1, -1}, {0, 1}}}};

static const rule FOUR_FROM_THREE = {
    6,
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

/* With a stride of 2, the outer taps meet the even samples, which is F(2, 2) or F(4, 2). The middle tap meets the odd
 * samples directly. */
static const rule TWO_FROM_THREE_STRIDED = {
    5,
    4,
    {5, 3, 2},
    {{{1, 0, -1, 0, 0}, {0, 0, 1, 0, 0}, {0, 0, -1, 0, 1}, {0, 1, 0, 0, 0}, {0, 0, 0, 1, 0}},
     {{1, 0, 0}, {1, 0, 1}, {0, 0, 1}, {0, 1, 0}},
     {{1, 0}, {1, 1}, {0, 1}, {1, 0}, {0, 1}}}};

static const rule FOUR_FROM_THREE_STRIDED = {9,
                                             6,
                                             {9, 3, 4},
                                             {{{1, 0, -.5f, 0, -1, 0, .5f, 0, 0},
                                               {0, 0, 1, 0, .5f, 0, -.5f, 0, 0},
                                               {0, 0, -1 / 3.f, 0, .5f, 0, -1 / 6.f, 0, 0},
                                               {0, 0, -1 / 6.f, 0, 0, 0, 1 / 6.f, 0, 0},
                                               {0, 0, 2, 0, -1, 0, -2, 0, 1},
                                               {[1] = 1},
                                               {[3] = 1},
                                               {[5] = 1},
                                               {[7] = 1}},
                                              {{1, 0, 0}, {1, 0, 1}, {1, 0, -1}, {1, 0, 2}, {0, 0, 1}, {0, 1, 0}},
                                              {{1, 0, 0, 0},
                                               {1, 1, 1, 1},
                                               {1, -1, 1, -1},
                                               {1, 2, 4, 8},
                                               {0, 0, 0, 1},
                                               {[0] = 1},
                                               {[1] = 1},
                                               {[2] = 1},
                                               {[3] = 1}}}};

/* F(8, 3) and F(6, 5) share ten points. With p = 3/8, 3/4, 5/4 and 5/2 their error in float32 is about 5e-6 of the
 * largest result, like that of F(4, 3) on both axes. B's row for p, where a, b and c are the other pairs' squares, is
 *
 *     x (x + p) (x² - a) (x² - b) (x² - c), over its value at x = p */
// clang-format off
#define LAGRANGE_ROW(p, e1, e2, e3, at_p) \
    {0, (float)(-(e3) * (p) / (at_p)), (float)(-(e3) / (at_p)), (float)((e2) * (p) / (at_p)), (float)((e2) / (at_p)), \
     (float)(-(e1) * (p) / (at_p)), (float)(-(e1) / (at_p)), (float)((p) / (at_p)), (float)(1 / (at_p)), 0}
#define LAGRANGE(p, a, b, c) \
    LAGRANGE_ROW(p, (a) + (b) + (c), (a) * (b) + (b) * (c) + (c) * (a), (a) * (b) * (c), \
                 2 * (p) * (p) * ((p) * (p) - (a)) * ((p) * (p) - (b)) * ((p) * (p) - (c)))
#define LAGRANGE_PAIR(p, q, r, s) \
    LAGRANGE(p, (q) * (q), (r) * (r), (s) * (s)), LAGRANGE(-(p), (q) * (q), (r) * (r), (s) * (s))
#define TEN_POINT_INPUT \
    {{1, 0, -436 / 45.f, 0, 1005184 / 50625.f, 0, -111616 / 10125.f, 0, 65536 / 50625.f, 0}, \
     LAGRANGE_PAIR(.375, .75, 1.25, 2.5), LAGRANGE_PAIR(.75, .375, 1.25, 2.5), \
     LAGRANGE_PAIR(1.25, .375, .75, 2.5), LAGRANGE_PAIR(2.5, .375, .75, 1.25), \
     {0, 50625 / 65536.f, 0, -122625 / 16384.f, 0, 7853 / 512.f, 0, -545 / 64.f, 0, 1}}

/* G or A, of which the first `columns` are read. */
#define POWERS(p) \
    {1, p, (p) * (p), (p) * (p) * (p), (p) * (p) * (p) * (p), (p) * (p) * (p) * (p) * (p), \
     (p) * (p) * (p) * (p) * (p) * (p), (p) * (p) * (p) * (p) * (p) * (p) * (p)}
#define TEN_POINT_POWERS(columns) \
    {{1}, POWERS(.375f), POWERS(-.375f), POWERS(.75f), POWERS(-.75f), POWERS(1.25f), POWERS(-1.25f), \
     POWERS(2.5f), POWERS(-2.5f), {[(columns) - 1] = 1}}

static const rule EIGHT_FROM_THREE = {10, 10, {10, 3, 8}, {TEN_POINT_INPUT, TEN_POINT_POWERS(3), TEN_POINT_POWERS(8)}};
static const rule SIX_FROM_FIVE = {10, 10, {10, 5, 6}, {TEN_POINT_INPUT, TEN_POINT_POWERS(5), TEN_POINT_POWERS(6)}};
// clang-format on

/* How many values an operand has along the axis: in the image or the filter, or at the points. */
INLINE int length_of(const rule *r, operand what, bool at_points) {
    if (!at_points) return r->size[what];
    return what == OF_FILTER ? r->filter_points : r->points;
}

/* To the points. Even and odd terms are summed apart, since the rows for p and -p then share both sums. */
INLINE vec evaluate(const float *row, int count, const vec *in) {
    vec sums[2] = {{0}, {0}};
    float signs[2] = {0, 0};
    UNROLLED for (int j = 0; j < count; j++) {
        if (row[j] == 0) continue;
        if (signs[j % 2] == 0) {
            signs[j % 2] = row[j] < 0 ? -1 : 1;
            sums[j % 2] = signs[j % 2] * row[j] * in[j];
        } else {
            sums[j % 2] += signs[j % 2] * row[j] * in[j];
        }
    }
    return signs[1] == 0   ? signs[0] * sums[0]
           : signs[0] == 0 ? signs[1] * sums[1]
                           : signs[0] * sums[0] + signs[1] * sums[1];
}

/* From the points, by one column of the matrix. All columns share the sum and the difference of each pair. */
INLINE vec interpolate(const float (*rows)[MAX_POINTS], int column, int count, const vec *in) {
    bool started = rows[0][column] != 0;
    vec sum = rows[0][column] * in[0];
    UNROLLED for (int j = 1; j < count; j += 2) {
        float first = rows[j][column];
        float second = j + 1 < count ? rows[j + 1][column] : 0;
        if (first == 0 && second == 0) continue;
        vec term = second == 0        ? first * in[j]
                   : first == 0       ? second * in[j + 1]
                   : first == second  ? first * (in[j] + in[j + 1])
                   : first == -second ? first * (in[j] - in[j + 1])
                                      : first * in[j] + second * in[j + 1];
        sum = started ? sum + term : term;
        started = true;
    }
    return sum;
}

/* One axis: to the points, or with `back` from them by the transposed matrix. The rule is a constant where this is
 * inlined, so its zeros and all of these branches vanish. */
INLINE void transform_axis(const rule *r, operand what, bool back, const vec *in, vec *out) {
    int count = length_of(r, what, back);
    UNROLLED for (int i = 0; i < length_of(r, what, !back); i++) out[i] =
        back ? interpolate(r->to_points[what], i, count, in) : evaluate(r->to_points[what][i], count, in);
}

#endif
