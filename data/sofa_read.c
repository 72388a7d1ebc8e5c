/* Reads SOFA files through netCDF: lenient with metadata, strict with data. */
#include "base/files.h"
#include "base/internal/hdf5.h"
#include "base/internal/inputs.h"
#include "base/text.h"
#include "data/causality.h"
#include "data/examine.h"
#include "data/limits.h"
#include "data/sofa_raw.h"
#include "data/transfer.h"

#include <errno.h>
#include <netcdf.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

const char *const au_attribute_names[AU_ATTRIBUTES] = {
    "License", "History", "Title", "DatabaseName", "ListenerShortName", "Organization", "AuthorContact", "References"};

/* netCDF's fill value for unset numbers is about 1e37. */
static const double UNSET = 1e30;

typedef struct {
    au_arena *arena;
    int id;
} sofa_file;

typedef struct {
    int id, rank;
    size_t size[NC_MAX_VAR_DIMS];
    int dimensions[NC_MAX_VAR_DIMS];
    double count;
} variable;

enum { HEAD_BYTES = 64 };

static au_status read_head(const char *path, char head[HEAD_BYTES]) {
    memset(head, 0, HEAD_BYTES);
    FILE *file = fopen(path, "rbe");
    if (!file) return au_fail("cannot open: %s", strerror(errno));
    size_t got = fread(head, 1, HEAD_BYTES - 1, file);
    int cause = ferror(file) ? errno : 0;
    fclose(file);
    return got ? AU_OK : au_fail("cannot read: %s", cause ? strerror(cause) : "the file is empty");
}

static bool is_netcdf(const char *head) { return !memcmp(head, "\x89HDF", 4) || !memcmp(head, "CDF", 3); }

bool au_is_sofa(const char *path) {
    char head[HEAD_BYTES];
    return read_head(path, head) == AU_OK && is_netcdf(head);
}

static void close_file(void *file) { nc_close(((sofa_file *)file)->id); }

static au_status open_file(au_arena *scope, const char *path, sofa_file **file) {
    char head[HEAD_BYTES];
    if (au_record_input(path) != AU_OK) return au_fail(AU_INPUT_CLASH); /* the caller names the file */
    AU_TRY(read_head(path, head));
    if (strstr(head, "git-lfs"))
        return au_fail("is a Git LFS pointer, not the SOFA file itself; fetch it with 'git lfs pull'");
    if (strcasestr(head, "<html") || strcasestr(head, "<!doctype"))
        return au_fail("is a web page, not a SOFA file; download it again from its direct link");
    if (!is_netcdf(head)) return au_fail("is not a SOFA file: it has no netCDF or HDF5 signature");
    AU_ALLOC(scope, *file, 1);
    (*file)->arena = scope;
    const char *local = au_plain_path(scope, path);
    AU_NEED(local);
    au_silence_hdf5();
    int code = nc_open(local, NC_NOWRITE, &(*file)->id);
    if (code && !au_has_locks(path))
        return au_fail("cannot be opened, since its file system has no locks; set HDF5_USE_FILE_LOCKING=FALSE");
    if (code) return au_fail("is truncated or damaged (%s); copy or download it again", nc_strerror(code));
    return au_defer(scope, close_file, *file);
}

/* "" if it is absent. */
static const char *attribute(au_arena *arena, const sofa_file *file, int owner, const char *name) {
    nc_type type = NC_NAT;
    size_t length = 0;
    if (nc_inq_att(file->id, owner, name, &type, &length) || !length) return "";
    const char *text = NULL;
    if (type == NC_CHAR) {
        char *bytes = au_alloc(file->arena, length, 1);
        if (bytes && !nc_get_att_text(file->id, owner, name, bytes)) text = au_text_utf8(arena, bytes, length);
    } else if (type == NC_STRING && length == 1) {
        char *string = NULL;
        if (!nc_get_att_string(file->id, owner, name, &string) && string)
            text = au_text_utf8(arena, string, strlen(string));
        nc_free_string(1, &string);
    }
    return text ? text : "";
}

/* With the parts in which au_sofa_write continues a long one. */
static const char *whole_attribute(au_arena *arena, const sofa_file *file, const char *name) {
    au_string text = {.arena = arena};
    const char *part = attribute(file->arena, file, NC_GLOBAL, name);
    for (int number = 2; *part; number++) {
        au_append(&text, "%s", part);
        const char *next = au_format(file->arena, "%sPart%d", name, number);
        part = next ? attribute(file->arena, file, NC_GLOBAL, next) : "";
    }
    return au_string_text(&text) ? text.text : "";
}

static bool find(const sofa_file *file, const char *name, variable *v) {
    int *dimensions = v->dimensions;
    if (nc_inq_varid(file->id, name, &v->id) || nc_inq_var(file->id, v->id, NULL, NULL, &v->rank, dimensions, NULL))
        return false;
    v->count = 1;
    for (int i = 0; i < v->rank; i++) {
        if (nc_inq_dimlen(file->id, dimensions[i], &v->size[i])) return false;
        v->count *= (double)v->size[i];
    }
    return v->count > 0;
}

/* A variable that holds `width` numbers once, or for each of `rows`; always given as [rows, width]. NULL if it is
 * absent. */
static au_status read_rows(au_arena *arena, const sofa_file *file, const char *name, int rows, int width,
                           double **values) {
    variable v;
    *values = NULL;
    if (!find(file, name, &v)) return AU_OK;
    long count = (long)rows * width;
    if (v.count != width && v.count != (double)count)
        return au_fail("%s has %.0f values, expected %d or %ld", name, v.count, width, count);
    AU_ALLOC(arena, *values, count);
    int code = nc_get_var_double(file->id, v.id, *values);
    if (code) return au_fail("%s is damaged (%s)", name, nc_strerror(code));
    for (long i = (long)v.count; i < count; i++) (*values)[i] = (*values)[i % width];
    return AU_OK;
}

typedef struct {
    bool spherical;
    double scale; /* of its angles, to degrees */
} coordinates;

static coordinates coordinates_of(const sofa_file *file, const char *name, bool usually_spherical) {
    variable v;
    const char *type = find(file, name, &v) ? attribute(file->arena, file, v.id, "Type") : "";
    const char *units = find(file, name, &v) ? attribute(file->arena, file, v.id, "Units") : "";
    bool spherical = *type    ? strcasestr(type, "spher") != NULL
                     : *units ? strcasestr(units, "deg") || strcasestr(units, "rad")
                              : usually_spherical;
    return (coordinates){spherical, strcasestr(units, "radian") ? 1 / AU_DEGREE : 1};
}

/* A spherical point with no radius gets `usual_radius`. One that is unset is the origin. */
static au_direction to_cartesian(coordinates c, const double *p, double usual_radius) {
    au_direction d = c.spherical ? au_direction_at(p[0] * c.scale, p[1] * c.scale) : (au_direction){p[0], p[1], p[2]};
    double radius = !c.spherical ? 1 : p[2] > 0 && p[2] < UNSET ? p[2] : usual_radius;
    bool valid = fabs(p[0]) < UNSET && fabs(p[1]) < UNSET && (c.spherical || fabs(p[2]) < UNSET);
    return valid ? (au_direction){d.x * radius, d.y * radius, d.z * radius} : (au_direction){0};
}

/* [rows, 3] in Cartesian form; NULL if the file lacks them. */
static au_status read_vectors(const sofa_file *file, const char *name, coordinates c, double usual_radius, int rows,
                              au_direction **vectors) {
    double *values = NULL;
    AU_TRY(read_rows(file->arena, file, name, rows, 3, &values));
    *vectors = NULL;
    if (values) {
        AU_ALLOC(file->arena, *vectors, rows);
        for (long m = 0; m < rows; m++) (*vectors)[m] = to_cartesian(c, values + 3 * m, usual_radius);
    }
    return AU_OK;
}

/* SOFA gives ListenerUp the type of ListenerView, but files keep 0 0 1 beside a spherical view, and the other way
 * round. */
static au_status read_ups(const sofa_file *file, int rows, au_direction **ups) {
    double *values = NULL;
    AU_TRY(read_rows(file->arena, file, "ListenerUp", rows, 3, &values));
    coordinates c = coordinates_of(file, "ListenerView", false);
    if (values && fabs(hypot(hypot(values[0], values[1]), values[2]) - 1) < 0.01)
        c.spherical = false;
    else if (values && fabs(values[1]) > 10)
        c.spherical = true;
    return read_vectors(file, "ListenerUp", c, 1, rows, ups);
}

static au_status warn_of_elevations(au_arena *arena, const sofa_file *file, int rows, au_hrtf *hrtf) {
    coordinates c = coordinates_of(file, "SourcePosition", true);
    double *values = NULL;
    double highest = 0;
    AU_TRY(read_rows(file->arena, file, "SourcePosition", rows, 3, &values));
    if (values && c.spherical) {
        for (long m = 0; m < rows; m++) {
            if (fabs(values[3 * m + 1]) < UNSET) highest = fmax(highest, fabs(values[3 * m + 1] * c.scale));
        }
    }
    if (highest < 90.5) return AU_OK;
    return au_list_add(
        arena, &hrtf->warnings,
        au_format(arena,
                  "SourcePosition has elevations beyond 90 degrees, up to %g, which are taken to go on over the top; "
                  "its first two columns may be swapped, or the second may be a colatitude",
                  highest));
}

/* The emitters' axis of Data.IR, which has four: the third in FIRE files, and otherwise the last. */
static int emitter_axis(const sofa_file *file, const variable *v) {
    char name[NC_MAX_NAME + 1] = "";
    return !nc_inq_dimname(file->id, v->dimensions[2], name) && !strcmp(name, "E") ? 2 : 3;
}

static int count_emitters(const sofa_file *file) {
    variable v;
    return find(file, "Data.IR", &v) && v.rank == 4 ? (int)AU_MIN(v.size[emitter_axis(file, &v)], AU_MAX_DIRECTIONS + 1)
                                                    : 1;
}

/* offsets: [measurements, emitters], from the source. EmitterPosition is [emitters, 3, 1 or measurements]. */
static au_status read_emitters(const sofa_file *file, int measurements, int emitters, au_direction **offsets) {
    variable v;
    AU_ALLOC(file->arena, *offsets, (long)measurements * emitters);
    if (emitters == 1) return AU_OK;
    if (!find(file, "EmitterPosition", &v) || strcasestr(attribute(file->arena, file, v.id, "Type"), "harmonic"))
        return au_fail(
            "has %d emitters that have no positions, or are spherical harmonics; expected measured directions",
            emitters);
    long columns = v.count > 3.0 * emitters ? measurements : 1;
    double *values = NULL;
    AU_TRY(read_rows(file->arena, file, "EmitterPosition", 1, (int)(3 * columns * emitters), &values));
    AU_NEED(values);
    coordinates c = coordinates_of(file, "EmitterPosition", false);
    for (long i = 0; i < (long)measurements * emitters; i++) {
        const double *p = values + i % emitters * 3 * columns + i / emitters % columns;
        (*offsets)[i] = to_cartesian(c, (double[]){p[0], p[columns], p[2 * columns]}, 0);
    }
    return AU_OK;
}

static au_direction unit_or(const au_direction *vectors, int m, au_direction usual) {
    return vectors && au_dot(vectors[m], vectors[m]) > 0 ? au_direction_along(vectors[m].x, vectors[m].y, vectors[m].z)
                                                         : usual;
}

static au_status count_measurements(const sofa_file *file, int *count) {
    variable v;
    if (!find(file, "Data.IR", &v) && !find(file, "Data.Real", &v) && !find(file, "SourcePosition", &v))
        return au_fail("is not a SOFA file: it has neither Data.IR nor SourcePosition");
    if (!v.rank || v.size[0] > AU_MAX_DIRECTIONS)
        return au_fail("has %zu measurements, expected 1 to %d", v.rank ? v.size[0] : 0, AU_MAX_DIRECTIONS);
    *count = (int)v.size[0];
    return AU_OK;
}

/* The sources as the listener sees them. */
static au_status read_positions(au_arena *arena, const sofa_file *file, au_hrtf *hrtf) {
    int count = 0;
    au_direction *sources;
    au_direction *listeners;
    au_direction *views;
    au_direction *ups;
    AU_TRY(count_measurements(file, &count));
    int emitters = count_emitters(file);
    if ((long)count * emitters > AU_MAX_DIRECTIONS)
        return au_fail("has %d measurements of %d emitters, over the limit of %d", count, emitters, AU_MAX_DIRECTIONS);
    au_direction *offsets = NULL;
    AU_TRY(read_vectors(file, "SourcePosition", coordinates_of(file, "SourcePosition", true), emitters == 1, count,
                        &sources));
    AU_TRY(
        read_vectors(file, "ListenerPosition", coordinates_of(file, "ListenerPosition", false), 0, count, &listeners));
    AU_TRY(read_vectors(file, "ListenerView", coordinates_of(file, "ListenerView", false), 1, count, &views));
    AU_TRY(read_ups(file, count, &ups));
    AU_TRY(read_emitters(file, count, emitters, &offsets));
    if (!sources) return au_fail("has no SourcePosition, so its directions are unknown");
    AU_TRY(warn_of_elevations(arena, file, count, hrtf));
    hrtf->directions.count = count * emitters;
    AU_ALLOC(arena, hrtf->directions.at, hrtf->directions.count);
    AU_ALLOC(arena, hrtf->distances, hrtf->directions.count);
    for (int i = 0; i < hrtf->directions.count; i++) {
        int m = i / emitters;
        au_direction origin = listeners ? listeners[m] : (au_direction){0};
        au_direction to = {sources[m].x + offsets[i].x - origin.x, sources[m].y + offsets[i].y - origin.y,
                           sources[m].z + offsets[i].z - origin.z};
        au_direction forward = unit_or(views, m, (au_direction){1, 0, 0});
        au_direction left = au_cross(unit_or(ups, m, (au_direction){0, 0, 1}), forward);
        if (au_dot(left, left) < 1e-6) left = au_cross((au_direction){0, 0, 1}, forward);
        left = unit_or(&left, 0, (au_direction){0, 1, 0});
        hrtf->distances[i] = round(sqrt(au_dot(to, to)) * 1e9) / 1e9;
        if (!(hrtf->distances[i] > 0))
            return au_fail("SourcePosition %d is unset, or at the listener, so it has no direction", m + 1);
        hrtf->directions.at[i] =
            au_direction_along(au_dot(to, forward), au_dot(to, left), au_dot(to, au_cross(forward, left)));
    }
    return AU_OK;
}

static au_status read_values(const sofa_file *file, const char *name, float *values) {
    int id = 0;
    int code = nc_inq_varid(file->id, name, &id);
    if (!code) code = nc_get_var_float(file->id, id, values);
    return code ? au_fail("%s is damaged (%s); copy or download the file again", name, nc_strerror(code)) : AU_OK;
}

/* `width` is the floats that each value takes. */
static au_status size_data(au_arena *arena, const variable *v, int width, au_hrtf *hrtf) {
    if (v->count * width > AU_MAX_VALUES || v->size[1] > 1000)
        return au_fail("has %.0f values from %zu receivers, over the limit of %d from 1000", v->count * width,
                       v->size[1], AU_MAX_VALUES);
    hrtf->receivers = (int)v->size[1];
    hrtf->samples = width * (int)v->size[2];
    AU_ALLOC(arena, hrtf->responses, v->count * width);
    return AU_OK;
}

static au_status read_transfer(au_arena *arena, const sofa_file *file, const variable *v, au_hrtf *hrtf) {
    variable imaginary;
    if (v->rank != 3 || !find(file, "Data.Imag", &imaginary) || imaginary.count != v->count)
        return au_fail("expected Data.Real and Data.Imag to be [measurements, receivers, frequencies] both");
    if (v->size[2] > AU_MAX_SAMPLES / 2 + 1)
        return au_fail("has %zu frequencies, over the limit of %d", v->size[2], AU_MAX_SAMPLES / 2 + 1);
    AU_TRY(size_data(arena, v, 2, hrtf));
    AU_TRY(read_rows(arena, file, "N", 1, (int)v->size[2], &hrtf->frequencies));
    if (!hrtf->frequencies) return au_fail("has no variable N, so its frequencies are unknown");
    for (size_t k = 0; k < v->size[2]; k++) {
        if (!(hrtf->frequencies[k] >= (k ? hrtf->frequencies[k - 1] : 0) && hrtf->frequencies[k] <= 384000))
            return au_fail("frequency %zu is %g, expected them to rise from 0 to 384000 Hz", k + 1,
                           hrtf->frequencies[k]);
    }
    AU_NEW(file->arena, float, part, v->count);
    for (int which = 0; which < 2; which++) {
        AU_TRY(read_values(file, which ? "Data.Imag" : "Data.Real", part));
        for (long i = 0; i < (long)v->count; i++) hrtf->responses[2 * i + which] = part[i];
    }
    hrtf->general = !strcasestr(attribute(file->arena, file, NC_GLOBAL, "SOFAConventions"), "SimpleFreeField");
    AU_ALLOC(arena, hrtf->delays, hrtf->directions.count * hrtf->receivers);
    return AU_OK;
}

/* From [measurements, receivers, emitters, samples], or with the last two exchanged, to a measurement for each emitter.
 */
static au_status separate_emitters(const au_hrtf *hrtf, long emitters, bool emitters_last) {
    long size = emitters * hrtf->receivers * hrtf->samples;
    for (long m = 0; m < hrtf->directions.count / emitters; m++) {
        AU_SCOPE(scope);
        const float *stored = au_clone(&scope, hrtf->responses + m * size, (size_t)size * sizeof(float));
        AU_NEED(stored);
        long emitter_step = emitters_last ? 1 : hrtf->samples;
        long sample_step = emitters_last ? emitters : 1;
        for (int ear = 0; ear < hrtf->receivers; ear++) {
            for (long emitter = 0; emitter < emitters; emitter++) {
                const float *from = stored + ear * emitters * hrtf->samples + emitter * emitter_step;
                float *to = au_response(hrtf, (int)(m * emitters + emitter), ear);
                for (long n = 0; n < hrtf->samples; n++) to[n] = from[n * sample_step];
            }
        }
    }
    return AU_OK;
}

/* Data.Delay is [1 or measurements, receivers], and may have an axis of emitters after those. */
static au_status read_delays(au_arena *arena, const sofa_file *file, int emitters, au_hrtf *hrtf) {
    variable v;
    long stored_emitters = find(file, "Data.Delay", &v) && v.rank == 3 && v.size[2] > 1 ? emitters : 1;
    long ears = hrtf->receivers;
    double *stored = NULL;
    AU_TRY(read_rows(file->arena, file, "Data.Delay", hrtf->directions.count / emitters, (int)(ears * stored_emitters),
                     &stored));
    AU_ALLOC(arena, hrtf->delays, hrtf->directions.count * ears);
    if (stored) {
        for (long i = 0; i < hrtf->directions.count * ears; i++) {
            long direction = i / ears;
            long row = direction / emitters * ears + i % ears; /* of (measurement, receiver) */
            double delay = stored[row * stored_emitters + direction % stored_emitters];
            hrtf->delays[i] = fabs(delay) < UNSET ? delay : 0;
            if (fabs(hrtf->delays[i]) > hrtf->rate)
                return au_fail("Data.Delay holds %g samples, expected less than a second", delay);
        }
    }
    return AU_OK;
}

static au_status read_responses(au_arena *arena, const sofa_file *file, au_hrtf *hrtf) {
    variable v;
    const char *convention = attribute(file->arena, file, NC_GLOBAL, "SOFAConventions");
    if (find(file, "Data.SOS", &v))
        return au_fail("holds second-order sections ('%s'); use the database's SimpleFreeFieldHRIR files", convention);
    if (!find(file, "Data.IR", &v))
        return find(file, "Data.Real", &v)
                   ? read_transfer(arena, file, &v, hrtf)
                   : au_fail("has no impulse responses (Data.IR) or transfer functions (Data.Real): its convention is "
                             "'%s', expected SimpleFreeFieldHRIR, GeneralFIR, SimpleFreeFieldHRTF or GeneralTF",
                             convention);
    if (v.rank != 3 && v.rank != 4) return au_fail("Data.IR has %d axes, expected 3, or 4 with emitters", v.rank);
    int emitters = count_emitters(file);
    bool emitters_last = v.rank == 4 && emitter_axis(file, &v) == 3;
    if (v.rank == 4 && !emitters_last) v.size[2] = v.size[3];
    if (v.size[2] < 8 || v.size[2] > AU_MAX_RAW_SAMPLES)
        return au_fail("has responses of %zu samples, expected 8 to %d", v.size[2], AU_MAX_RAW_SAMPLES);
    AU_TRY(size_data(arena, &v, 1, hrtf));
    AU_TRY(read_values(file, "Data.IR", hrtf->responses));
    if (emitters > 1) AU_TRY(separate_emitters(hrtf, emitters, emitters_last));
    int count = hrtf->directions.count / emitters;

    double *rates = NULL;
    AU_TRY(read_rows(file->arena, file, "Data.SamplingRate", count, 1, &rates));
    hrtf->rate = rates ? rates[0] : 0;
    if (!au_is_sample_rate(hrtf->rate))
        return au_fail("Data.SamplingRate is %g, expected %d to %d Hz", hrtf->rate, AU_MIN_RATE, AU_MAX_RATE);
    for (int m = 0; m < count; m++) {
        if (rates[m] != hrtf->rate)
            return au_fail("Data.SamplingRate is both %g and %g, expected one rate", hrtf->rate, rates[m]);
    }
    return read_delays(arena, file, emitters, hrtf);
}

/* Without `convention`, the directions alone. */
static au_status read_raw(au_arena *arena, const char *path, au_hrtf *hrtf, const char **convention) {
    AU_SCOPE(scope);
    sofa_file *file = NULL;
    *hrtf = (au_hrtf){.path = au_format(arena, "%s", path)};
    AU_NEED(hrtf->path);
    AU_TRY(open_file(&scope, path, &file));
    const char *kind = attribute(arena, file, NC_GLOBAL, "SOFAConventions");
    if (read_positions(arena, file, hrtf) != AU_OK)
        return strcasestr(kind, "Headphone") ? au_fail(AU_HEADPHONES_FAULT, kind) : AU_FAILED;
    if (!convention) return AU_OK;
    *convention = kind;
    for (int i = 0; i < AU_ATTRIBUTES; i++) hrtf->attributes[i] = whole_attribute(arena, file, au_attribute_names[i]);
    return read_responses(arena, file, hrtf);
}

au_status au_sofa_read_raw(au_arena *arena, const char *path, au_hrtf *hrtf, const char **convention) {
    return au_error_context(read_raw(arena, path, hrtf, convention), path);
}

au_status au_sofa_read_headphones(au_arena *arena, const char *path, au_hrtf *responses) {
    AU_SCOPE(scope);
    sofa_file *file = NULL;
    *responses = (au_hrtf){.path = path};
    AU_TRY(au_error_context(open_file(&scope, path, &file), path));
    AU_NEED(file);
    AU_TRY(au_error_context(count_measurements(file, &responses->directions.count), path));
    if (count_emitters(file) > 1) return au_fail("%s: has several emitters, expected one response for each ear", path);
    return au_error_context(read_responses(arena, file, responses), path);
}

static au_status read_file(au_arena *arena, const char *path, au_sofa_options options, au_hrtf *hrtf, au_list *faults) {
    const char *convention = NULL;
    AU_TRY(read_raw(arena, path, hrtf, &convention));
    AU_TRY(au_apply_options(arena, options, hrtf));
    AU_TRY(au_undo_wrapping(hrtf));
    return au_examine(arena, convention, hrtf, faults);
}

au_status au_sofa_describe(au_arena *arena, const char *path, au_hrtf *hrtf) {
    AU_TRY(au_error_context(read_file(arena, path, (au_sofa_options){0}, hrtf, &hrtf->warnings), path));
    return hrtf->receivers == 1 ? au_list_add(arena, &hrtf->warnings, AU_ONE_EAR_WARNING) : AU_OK;
}

au_status au_sofa_read_with(au_arena *arena, const char *path, au_sofa_options options, au_hrtf *hrtf) {
    au_list faults = {0};
    AU_TRY(au_error_context(read_file(arena, path, options, hrtf, &faults), path));
    return au_refuse_or_warn(hrtf, &faults);
}

au_status au_sofa_read(au_arena *arena, const char *path, au_hrtf *hrtf) {
    AU_TRY(au_sofa_read_with(arena, path, (au_sofa_options){0}, hrtf));
    return au_to_responses(arena, hrtf, hrtf);
}

au_status au_sofa_read_directions(au_arena *arena, const char *path, au_directions *directions) {
    au_hrtf hrtf;
    AU_TRY(au_error_context(read_raw(arena, path, &hrtf, NULL), path));
    *directions = hrtf.directions;
    return AU_OK;
}

au_status au_sofa_read_attributes(au_arena *arena, const char *path, const char *attributes[AU_ATTRIBUTES]) {
    AU_SCOPE(scope);
    sofa_file *file = NULL;
    AU_TRY(au_error_context(open_file(&scope, path, &file), path));
    AU_NEED(file);
    for (int i = 0; i < AU_ATTRIBUTES; i++) attributes[i] = attribute(arena, file, NC_GLOBAL, au_attribute_names[i]);
    return AU_OK;
}
