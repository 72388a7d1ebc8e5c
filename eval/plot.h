/* Line plots and colour maps for a page, as inline SVG. Every text that is passed in is escaped. */
#ifndef AU_EVAL_PLOT_H
#define AU_EVAL_PLOT_H

#include "eval/page.h"

typedef enum {
    AU_LINEAR_AXIS,
    AU_EPOCH_AXIS,     /* ticks at whole numbers only */
    AU_FREQUENCY_AXIS, /* logarithmic, of positive values in Hz */
    AU_AZIMUTH_AXIS    /* degrees, falling to the right, so that the listener's left is on the left */
} au_axis_kind;

typedef struct {
    const char *title, *x_label, *y_label;
    au_axis_kind x_kind;
} au_plot_labels;

/* A NaN breaks the line. */
typedef struct {
    const char *name; /* for the legend; may be NULL */
    const double *x, *y;
    int count;
} au_series;

/* The first two series are drawn solid, and the rest dashed. */
void au_plot_lines(au_string *page, au_plot_labels labels, const au_series *series, int count);

typedef struct {
    double x_range[2], y_range[2], colour_range[2];
    const char *colour_label;
    int columns, rows;
    const float *values;   /* [rows, columns], evenly spaced on the page, from its lower left; NaN is left blank */
    const double *markers; /* [marker_count, 2]: points to ring, which the page explains */
    int marker_count;
} au_map;

void au_plot_map(au_string *page, au_plot_labels labels, const au_map *map);

#endif
