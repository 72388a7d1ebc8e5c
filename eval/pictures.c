/* Draws spectra, median-plane maps, the error over the sphere, and binaural cues over time. */
#include "eval/pictures.h"

#include "data/layout.h"
#include "data/transfer.h"
#include "dsp/auditory.h"
#include "dsp/decibels.h"
#include "sphere/search.h"

enum { MAP_ROWS = 72, MAP_COLUMNS = 110, SPHERE_COLUMNS = 90, SPHERE_ROWS = 45 };
enum { MAX_MARKED = 150 };                         /* input directions; more would hide the map */
static const double BLANK_BEYOND = 12 * AU_DEGREE; /* from the nearest direction, a map shows nothing */
static const double MAPPED_RATIO =
    25; /* of a map's highest frequency to its lowest: the pinna's cues, and little more */
static const double EDGE_MARGIN = 1.02; /* gives the first and the last frequency a width */

/* Both as transfer functions, with the frequencies that are shown. */
typedef struct {
    au_hrtf sides[2];
    int first, count;
} comparison;

static int nearest_frequency(const au_hrtf *transfer, double hertz) {
    int low = 0;
    int high = au_frequency_count(transfer) - 1;
    while (high - low > 1) *(transfer->frequencies[(low + high) / 2] < hertz ? &low : &high) = (low + high) / 2;
    return hertz - transfer->frequencies[low] < transfer->frequencies[high] - hertz ? low : high;
}

static float magnitude_db_at(const comparison *c, int side, int direction, int ear, int shown) {
    const au_hrtf *t = &c->sides[side];
    return au_decibels_of(au_transfer_at(
        t, direction,
        ear)[t->samples == c->sides[0].samples ? c->first + shown
                                               : nearest_frequency(t, c->sides[0].frequencies[c->first + shown])]);
}

/* The two sides' nearest directions to d, if the estimate has one near it. */
static bool find_pair(const comparison *c, au_direction d, int *pair) {
    pair[1] = au_nearest(c->sides[1].directions, d);
    pair[0] = au_nearest(c->sides[0].directions, c->sides[1].directions.at[pair[1]]);
    return au_angle(c->sides[1].directions.at[pair[1]], d) < BLANK_BEYOND;
}

static au_status draw_spectra(au_string *page, const comparison *c) {
    static const double shown[][2] = {{10, 10}, {70, 20}, {200, 40}, {290, 0}};
    AU_NEW(page->arena, double, values, 3 * c->count);
    for (int s = 0; s < AU_COUNT(shown); s++) {
        int pair[2];
        find_pair(c, au_direction_at(shown[s][0], shown[s][1]), pair);
        for (int k = 0; k < c->count; k++) {
            values[k] = c->sides[0].frequencies[c->first + k];
            for (int side = 0; side < 2; side++)
                values[(1 + side) * c->count + k] = magnitude_db_at(c, side, pair[side], 0, k);
        }
        au_direction d = c->sides[1].directions.at[pair[1]];
        au_plot_lines(page,
                      (au_plot_labels){au_format(page->arena, "Left ear, azimuth %.0f°, elevation %.0f°", au_azimuth(d),
                                                 au_elevation(d) + 0.0),
                                       "Frequency, Hz", "Level, dB", AU_FREQUENCY_AXIS},
                      (au_series[]){{"Measured", values, values + c->count, c->count},
                                    {"Predicted", values, values + 2L * c->count, c->count}},
                      2);
    }
    return AU_OK;
}

static au_status draw_median_plane(au_string *page, const comparison *c) {
    int size = MAP_ROWS * MAP_COLUMNS;
    double high = EDGE_MARGIN * c->sides[0].frequencies[c->first + c->count - 1];
    double low = fmax(c->sides[0].frequencies[c->first] / EDGE_MARGIN, high / MAPPED_RATIO);
    double top = -INFINITY;
    AU_NEW(page->arena, float, values, 2 * size);
    for (int row = 0; row < MAP_ROWS; row++) {
        double polar = (-90 + (row + 0.5) * 360 / MAP_ROWS) * AU_DEGREE;
        int pair[2];
        bool measured = find_pair(c, (au_direction){cos(polar), 0, sin(polar)}, pair);
        for (int i = 0; i < 2 * MAP_COLUMNS; i++) {
            int side = i / MAP_COLUMNS;
            double hertz = low * pow(high / low, (i % MAP_COLUMNS + 0.5) / MAP_COLUMNS);
            int shown = AU_CLAMP(nearest_frequency(&c->sides[0], hertz) - c->first, 0, c->count - 1);
            float level = values[side * size + row * MAP_COLUMNS + i % MAP_COLUMNS] =
                measured ? magnitude_db_at(c, side, pair[side], 0, shown) : NAN;
            if (!side) top = fmax(top, level);
        }
    }
    if (isfinite(top)) {
        for (long side = 0; side < 2; side++)
            au_plot_map(
                page,
                (au_plot_labels){side ? "Median plane, left ear: predicted" : "Median plane, left ear: measured",
                                 "Frequency, Hz", "Degrees: 0 front, 90 above", AU_FREQUENCY_AXIS},
                &(au_map){{low, high},
                          {-90, 270},
                          {top - 35, top},
                          "Level, dB",
                          MAP_COLUMNS,
                          MAP_ROWS,
                          values + side * size});
    }
    return AU_OK;
}

/* The direction at the centre of a map's pixel. */
static au_direction pixel_direction(int pixel) {
    int row = pixel / SPHERE_COLUMNS;
    return au_direction_at(180 - (pixel % SPHERE_COLUMNS + 0.5) * 360 / SPHERE_COLUMNS,
                           (row + 0.5) * 180 / SPHERE_ROWS - 90);
}

/* pixels: [SPHERE_ROWS, SPHERE_COLUMNS] */
static au_status draw_pixels(au_string *page, const char *title, const char *unit, const float *pixels,
                             au_directions marked) {
    AU_NEW(page->arena, double, markers, 2 * marked.count + 1);
    double range[] = {0, 0.1};
    for (int i = 0; i < SPHERE_ROWS * SPHERE_COLUMNS; i++) {
        range[0] = fmin(range[0], pixels[i]);
        range[1] = fmax(range[1], pixels[i]);
    }
    for (long i = 0; i < marked.count; i++) {
        markers[2 * i] = remainder(au_azimuth(marked.at[i]), 360);
        markers[2 * i + 1] = au_elevation(marked.at[i]);
    }
    au_plot_map(page, (au_plot_labels){title, "Azimuth", "Elevation, degrees", AU_AZIMUTH_AXIS},
                &(au_map){{-180, 180},
                          {-90, 90},
                          {range[0], range[1]},
                          unit,
                          SPHERE_COLUMNS,
                          SPHERE_ROWS,
                          pixels,
                          markers,
                          marked.count});
    return AU_OK;
}

au_status au_plot_sphere(au_string *page, const char *title, const char *unit, au_directions directions,
                         const float *values, au_directions marked) {
    AU_NEW(page->arena, float, pixels, SPHERE_ROWS *SPHERE_COLUMNS);
    au_direction_tree tree;
    AU_TRY(au_tree_open(page->arena, directions, &tree));
#pragma omp parallel for
    for (int i = 0; i < SPHERE_ROWS * SPHERE_COLUMNS; i++) {
        int nearest = au_tree_nearest(&tree, pixel_direction(i));
        pixels[i] = au_angle(directions.at[nearest], pixel_direction(i)) < AU_FAR_DIRECTION ? values[nearest] : NAN;
    }
    return draw_pixels(page, title, unit, pixels, marked);
}

static au_status draw_sphere(au_string *page, const comparison *c, au_directions inputs) {
    AU_NEW(page->arena, float, errors, SPHERE_ROWS *SPHERE_COLUMNS);
    int ears = c->sides[0].receivers;
#pragma omp parallel for
    for (int i = 0; i < SPHERE_ROWS * SPHERE_COLUMNS; i++) {
        int pair[2];
        errors[i] = find_pair(c, pixel_direction(i), pair) ? 0 : NAN;
        for (int ear = 0; ear < ears && !isnan(errors[i]); ear++) {
            double squares = 0;
            for (int k = 0; k < c->count; k++)
                squares += pow(magnitude_db_at(c, 0, pair[0], ear, k) - magnitude_db_at(c, 1, pair[1], ear, k), 2);
            errors[i] += (float)(sqrt(squares / c->count) / ears);
        }
    }
    return draw_pixels(page, "Error over the sphere", "LSD, dB", errors, inputs);
}

au_status au_plot_hrtfs(au_string *page, const au_hrtf *reference, const au_hrtf *estimate, au_directions inputs) {
    AU_SCOPE(scope);
    comparison c = {0};
    if (inputs.count > MAX_MARKED) inputs.count = 0;
    AU_TRY(au_to_transfer(&scope, reference, &c.sides[0]));
    AU_TRY(au_to_transfer(&scope, estimate, &c.sides[1]));
    for (int k = 0; k < au_frequency_count(&c.sides[0]); k++) {
        c.first += c.sides[0].frequencies[k] < 20;
        c.count += c.sides[0].frequencies[k] >= 20 && c.sides[0].frequencies[k] <= AU_HIGHEST_AUDIBLE_HZ;
    }
    if (!c.count) return AU_OK;
    au_page_text(page, "p",
                 au_format(page->arena,
                           "In the median plane, only the moving peaks and notches tell the directions apart.%s",
                           inputs.count ? " Rings on the sphere mark the input directions." : ""));
    AU_TRY(draw_median_plane(page, &c));
    AU_TRY(draw_sphere(page, &c, inputs));
    return draw_spectra(page, &c);
}

au_status au_plot_cues(au_string *page, const au_binaural_scores *s) {
    enum { MAX_POINTS = 4000 };
    long step = AU_CEIL_DIV(s->cue_count + 1, MAX_POINTS);
    long room = 2L * MAX_POINTS;
    int count = 0;
    AU_NEW(page->arena, double, values, 5 * room);
    for (long i = 0; i < s->cue_count; i += step) {
        const au_cues *cues = &s->cues[i];
        bool gap = i && cues->seconds - cues[-step].seconds > 0.08 * (double)step; /* the reference was silent */
        if (gap) {
            for (int column = 0; column < 5; column++) values[column * room + count] = NAN;
        }
        count += gap;
        double row[] = {cues->seconds, cues->itd_us[0], cues->itd_us[1], cues->ild_db[0], cues->ild_db[1]};
        for (int column = 0; column < 5; column++) values[column * room + count] = row[column];
        count++;
    }
    for (long cue = 0; cue < 2; cue++)
        au_plot_lines(page,
                      (au_plot_labels){cue ? "Interaural level difference" : "Interaural time difference", "Time, s",
                                       cue ? "Left louder by, dB" : "Left earlier by, µs"},
                      (au_series[]){{"Reference", values, values + (1 + 2 * cue) * room, count},
                                    {"Estimate", values, values + (2 + 2 * cue) * room, count}},
                      2);
    return AU_OK;
}
