/* Draws line plots and colour maps. web/page.css gives them their colours, and scales them to the screen. */
#include "eval/plot.h"

#include <math.h>

/* A plot's size and margins in its own units, and the steps of its colour scale. */
enum { WIDTH = 432, HEIGHT = 280, LEFT = 62, RIGHT = 62, TOP = 30, BOTTOM = 46, SHADES = 32 };
enum { MAX_TICKS = 16, COLOURS = 8, MAX_DOTTED = 20 }; /* a line of no more points than that shows each one */

typedef struct {
    au_axis_kind kind;
    double low, high;
    double ticks[MAX_TICKS];
    int tick_count;
} axis;

/* 1, 2 or 5 times a power of ten, for about five ticks. */
static double round_step(double span) {
    double power = pow(10, floor(log10(span / 6)));
    double multiple = span / 6 / power;
    return power * (multiple > 5 ? 10 : multiple > 2 ? 5 : multiple > 1 ? 2 : 1);
}

static void add_multiples(axis *a, double step) {
    long last = (long)floor(a->high / step + 1e-6);
    for (long i = (long)ceil(a->low / step - 1e-6); i <= last && a->tick_count < MAX_TICKS; i++)
        a->ticks[a->tick_count++] = (double)i * step;
}

/* At 1, 2 and 5 times the powers of ten, or at those alone over more than three decades. */
static void add_frequency_ticks(axis *a) {
    static const double multiples[] = {1, 2, 5};
    int used = a->high > 1000 * a->low ? 1 : AU_COUNT(multiples);
    for (int decade = (int)floor(log10(a->low)); decade <= (int)log10(a->high); decade++) {
        for (int i = 0; i < used && a->tick_count < MAX_TICKS; i++) {
            double hertz = multiples[i] * pow(10, decade);
            if (hertz >= a->low && hertz <= a->high) a->ticks[a->tick_count++] = hertz;
        }
    }
    if (a->tick_count >= 2) return;
    a->tick_count = 0;
    add_multiples(a, 2 * round_step(a->high - a->low));
}

/* `widened` to the next ticks. One value alone gets room of its own size on both sides. */
static axis axis_over(au_axis_kind kind, double low, double high, bool widened) {
    if (!(high - low > 1e-6 * fabs(high) + 1e-20)) {
        double room = kind == AU_EPOCH_AXIS || high == 0 ? 1 : 0.2 * fabs(high);
        low -= room;
        high += room;
    }
    bool is_angle = !widened && kind != AU_EPOCH_AXIS && (high - low == 180 || high - low == 360);
    double step = is_angle ? (high - low) / 4 : round_step(high - low);
    if (kind == AU_EPOCH_AXIS) step = fmax(step, 1);
    axis a = {kind, widened ? floor(low / step) * step : low, widened ? ceil(high / step) * step : high};
    if (kind == AU_FREQUENCY_AXIS)
        add_frequency_ticks(&a);
    else
        add_multiples(&a, step);
    return a;
}

/* From 0 at the left or the bottom to 1. */
static double share_of(const axis *a, double value) {
    if (a->kind == AU_FREQUENCY_AXIS) return log(value / a->low) / log(a->high / a->low);
    double share = (value - a->low) / (a->high - a->low);
    return a->kind == AU_AZIMUTH_AXIS ? 1 - share : share;
}

static double pixel_x(const axis *a, double value) { return LEFT + share_of(a, value) * (WIDTH - LEFT - RIGHT); }
static double pixel_y(const axis *a, double value) {
    return HEIGHT - BOTTOM - share_of(a, value) * (HEIGHT - TOP - BOTTOM);
}

static void append_tick_text(au_string *page, const axis *a, double value) {
    if (a->kind == AU_AZIMUTH_AXIS && fmod(value, 90) == 0)
        au_append(page, "%s", value == 0 ? "front" : value == 90 ? "left" : value == -90 ? "right" : "behind");
    else if (a->kind == AU_FREQUENCY_AXIS && value >= 1000)
        au_append(page, "%.4gk", value / 1000);
    else
        au_append(page, "%.6g", value);
}

static void label(au_string *page, int x, int y, int angle, const char *text) {
    au_append(page, "<text transform='translate(%d %d) rotate(%d)'%s>", x, y, angle, y < TOP ? " class='title'" : "");
    au_page_escape(page, text ? text : "");
    au_append(page, "</text>\n");
}

static void begin_plot(au_string *page, au_plot_labels labels, const axis *x, const axis *y) {
    int middle = (LEFT + WIDTH - RIGHT) / 2;
    au_append(page, "<figure><svg viewBox='0 0 %d %d' role='img'>\n", WIDTH, HEIGHT);
    label(page, middle, TOP - 10, 0, labels.title);
    label(page, middle, HEIGHT - 10, 0, labels.x_label);
    label(page, 12, (TOP + HEIGHT - BOTTOM) / 2, -90, labels.y_label);
    for (int i = 0; i < y->tick_count; i++) {
        double at = pixel_y(y, y->ticks[i]);
        au_append(page, "<path class='grid' d='M%d %.1fH%d'/><text x='%d' y='%.1f' text-anchor='end'>%.5g</text>\n",
                  LEFT, at, WIDTH - RIGHT, LEFT - 4, at + 4, y->ticks[i]);
    }
    for (int i = 0; i < x->tick_count; i++) {
        double at = pixel_x(x, x->ticks[i]);
        au_append(page, "<path class='grid' d='M%.1f %dV%d'/><text x='%.1f' y='%d'>", at, TOP, HEIGHT - BOTTOM + 4, at,
                  HEIGHT - BOTTOM + 17);
        append_tick_text(page, x, x->ticks[i]);
        au_append(page, "</text>\n");
    }
    au_append(page, "<rect class='frame' x='%d' y='%d' width='%d' height='%d'/>\n", LEFT, TOP, WIDTH - LEFT - RIGHT,
              HEIGHT - TOP - BOTTOM);
}

static bool is_drawn(au_axis_kind kind, const au_series *s, int i) {
    return isfinite(s->y[i]) && (kind != AU_FREQUENCY_AXIS || s->x[i] > 0);
}

/* A path of no length is a dot, by its round ends. */
static void draw_series(au_string *page, const axis *x, const axis *y, const au_series *s, int colour, bool as_dots) {
    au_append(page, "<path class='line s%d%s' d='", colour % COLOURS, as_dots ? " dots" : colour > 1 ? " dashed" : "");
    for (int i = 0; i < s->count; i++) {
        bool joined = !as_dots && i && is_drawn(x->kind, s, i - 1);
        if (is_drawn(x->kind, s, i))
            au_append(page, "%c%.1f %.1f%s", joined ? 'L' : 'M', pixel_x(x, s->x[i]), pixel_y(y, s->y[i]),
                      joined ? "" : "h0");
    }
    au_append(page, "'/>\n");
}

void au_plot_lines(au_string *page, au_plot_labels labels, const au_series *series, int count) {
    double x_low = INFINITY;
    double x_high = -INFINITY;
    double y_low = INFINITY;
    double y_high = -INFINITY;
    for (const au_series *s = series; s < series + count; s++) {
        for (int i = 0; i < s->count; i++) {
            if (!is_drawn(labels.x_kind, s, i)) continue;
            x_low = fmin(x_low, s->x[i]);
            x_high = fmax(x_high, s->x[i]);
            y_low = fmin(y_low, s->y[i]);
            y_high = fmax(y_high, s->y[i]);
        }
    }
    if (x_low > x_high) return;
    axis x = axis_over(labels.x_kind, x_low, x_high, false);
    axis y = axis_over(AU_LINEAR_AXIS, y_low, y_high, true);
    begin_plot(page, labels, &x, &y);
    for (int c = 0; c < count; c++) draw_series(page, &x, &y, &series[c], c, false);
    if (series->count <= MAX_DOTTED) draw_series(page, &x, &y, series, 0, true);
    au_append(page, "</svg><figcaption>");
    for (int c = 0; c < count; c++) {
        if (!series[c].name) continue;
        au_append(page, "<span><b class='s%d'>&#9632;</b> ", c % COLOURS);
        au_page_escape(page, series[c].name);
        au_append(page, "</span> ");
    }
    au_append(page, "</figcaption></figure>\n");
}

/* From dark violet to yellow, rising evenly in lightness. */
static void begin_shade(au_string *page, int shade) {
    static const double stops[5][3] = {{68, 1, 84}, {59, 82, 139}, {33, 145, 140}, {94, 201, 98}, {253, 231, 37}};
    double place = 4.0 * shade / (SHADES - 1);
    int below = AU_MIN((int)place, 3);
    au_append(page, "<path shape-rendering='crispEdges' fill='#");
    for (int i = 0; i < 3; i++)
        au_append(page, "%02x",
                  (unsigned)(stops[below][i] + (place - below) * (stops[below + 1][i] - stops[below][i])));
    au_append(page, "' d='");
}

void au_plot_map(au_string *page, au_plot_labels labels, const au_map *m) {
    axis x = axis_over(labels.x_kind, m->x_range[0], m->x_range[1], false);
    axis y = axis_over(AU_LINEAR_AXIS, m->y_range[0], m->y_range[1], false);
    axis colour = axis_over(AU_LINEAR_AXIS, m->colour_range[0], m->colour_range[1], true);
    double wide = (double)(WIDTH - LEFT - RIGHT) / m->columns;
    double tall = HEIGHT - TOP - BOTTOM;
    double high = tall / m->rows;
    begin_plot(page, labels, &x, &y);
    for (int shade = 0; shade < SHADES; shade++) {
        begin_shade(page, shade);
        au_append(page, "M%d %.1fh9v%.1fh-9z", WIDTH - RIGHT + 5, HEIGHT - BOTTOM - shade * tall / SHADES,
                  -tall / SHADES - 0.3);
        for (int i = 0; i < m->rows * m->columns; i++) {
            double place = floor((m->values[i] - colour.low) / (colour.high - colour.low) * SHADES);
            int row = i / m->columns;
            if (AU_CLAMP(place, 0, SHADES - 1) == shade && !isnan(place))
                au_append(page, "M%.1f %.1fh%.1fv%.1fh%.1fz", LEFT + i % m->columns * wide,
                          HEIGHT - BOTTOM - row * high, wide + 0.2, -high - 0.2, -wide - 0.2);
        }
        au_append(page, "'/>\n");
    }
    for (int i = 0; i < colour.tick_count; i++)
        au_append(page, "<text x='%d' y='%.1f' text-anchor='start'>%.4g</text>\n", WIDTH - RIGHT + 16,
                  pixel_y(&colour, colour.ticks[i]) + 4, colour.ticks[i]);
    label(page, WIDTH - 3, (TOP + HEIGHT - BOTTOM) / 2, -90, m->colour_label);
    for (long i = 0; i < m->marker_count; i++)
        au_append(page, "<circle cx='%.1f' cy='%.1f' r='%d' fill='#fff' stroke='#d55e00'/>\n",
                  pixel_x(&x, m->markers[2 * i]), pixel_y(&y, m->markers[2 * i + 1]), m->marker_count > 100 ? 1 : 3);
    au_append(page, "</svg></figure>\n");
}
