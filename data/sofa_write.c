/* Writes SOFA files through netCDF, and has libmysofa check those that a player would load. */
#include "base/files.h"
#include "base/internal/hdf5.h"
#include "data/sofa_raw.h"
#include "include/auricle_version.h"

#undef I /* libmysofa has a field of that name */
#include <mysofa.h>
#include <netcdf.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

/* After the first failure, `code` holds it and the rest does nothing. */
typedef struct {
    int id, code;
    const char *date;
} writer;

static void put_text(writer *w, int owner, const char *name, const char *text) {
    if (!w->code && text) w->code = nc_put_att_text(w->id, owner, name, strlen(text), text);
}

/* `axes` holds one letter for each dimension. */
static int define(writer *w, const char *name, const char *axes, const char *type, const char *units) {
    int dimensions[3];
    int rank = (int)strlen(axes);
    int id = 0;
    for (int i = 0; i < rank && !w->code; i++) w->code = nc_inq_dimid(w->id, (char[]){axes[i], 0}, &dimensions[i]);
    if (!w->code) w->code = nc_def_var(w->id, name, NC_DOUBLE, rank, dimensions, &id);
    put_text(w, id, "Type", type);
    put_text(w, id, "Units", units);
    return id;
}

static bool is_playable(const au_hrtf *hrtf) { return !hrtf->frequencies && hrtf->receivers == 2; }

static const char *convention_of(const au_hrtf *hrtf) {
    if (hrtf->frequencies) return hrtf->general ? "GeneralTF" : "SimpleFreeFieldHRTF";
    return is_playable(hrtf) ? "SimpleFreeFieldHRIR" : "GeneralFIR";
}

/* In parts that libmysofa takes, each of whole UTF-8 characters. */
static void put_long_text(writer *w, const char *name, const char *text) {
    for (int number = 1; number == 1 || *text; number++) {
        char part_name[64];
        size_t length = strnlen(text, AU_MAX_ATTRIBUTE_BYTES);
        while (length > AU_MAX_ATTRIBUTE_BYTES - 4 && (text[length] & 0xc0) == 0x80) length--;
        snprintf(part_name, sizeof part_name, "%sPart%d", name, number);
        if (!w->code) w->code = nc_put_att_text(w->id, NC_GLOBAL, number > 1 ? part_name : name, length, text);
        text += length;
    }
}

static void put_attributes(writer *w, const au_hrtf *hrtf) {
    const char *const fixed[][2] = {{"Conventions", "SOFA"},
                                    {"Version", "2.1"},
                                    {"SOFAConventions", convention_of(hrtf)},
                                    {"SOFAConventionsVersion", hrtf->frequencies && hrtf->general ? "2.0" : "1.0"},
                                    {"APIName", "Auricle"},
                                    {"APIVersion", AU_VERSION},
                                    {"DataType", hrtf->frequencies ? "TF" : "FIR"},
                                    {"RoomType", "free field"},
                                    {"Comment", ""},
                                    {"DateCreated", w->date},
                                    {"DateModified", w->date}};
    for (int i = 0; i < AU_COUNT(fixed); i++) put_text(w, NC_GLOBAL, fixed[i][0], fixed[i][1]);
    for (int i = 0; i < AU_ATTRIBUTES; i++) {
        const char *text = hrtf->attributes[i];
        if (!text || !*text) text = i == AU_LICENSE ? "No license provided, ask the author for permission" : "";
        put_long_text(w, au_attribute_names[i], text);
    }
}

/* `part` has room for half of the values. */
static void put_transfer(writer *w, const au_hrtf *hrtf, float *part) {
    int axis = define(w, "N", "N", NULL, "hertz");
    put_text(w, axis, "LongName", "frequency");
    if (!w->code) w->code = nc_put_var_double(w->id, axis, hrtf->frequencies);
    for (int which = 0; which < 2; which++) {
        int id = define(w, which ? "Data.Imag" : "Data.Real", "MRN", NULL, NULL);
        for (long i = 0; i < (long)hrtf->directions.count * hrtf->receivers * hrtf->samples / 2; i++)
            part[i] = hrtf->responses[2 * i + which];
        if (!w->code) w->code = nc_put_var_float(w->id, id, part);
    }
}

static void put_contents(writer *w, const au_hrtf *hrtf, const double *positions, float *part) {
    int ears = hrtf->receivers;
    bool delayed = false;
    for (int i = ears; i < ears * hrtf->directions.count; i++) delayed |= hrtf->delays[i] != hrtf->delays[i % ears];
    const int sizes[] = {1, 3, ears, 1, hrtf->samples / (hrtf->frequencies ? 2 : 1), hrtf->directions.count};
    for (int i = 0; i < AU_COUNT(sizes) && !w->code; i++)
        w->code = nc_def_dim(w->id, (char[]){"ICRENM"[i], 0}, (size_t)sizes[i], &(int){0});
    put_attributes(w, hrtf);
    const struct {
        const char *name, *axes, *type, *units;
        const double *values;
    } variables[] = {
        {"ListenerPosition", "IC", "cartesian", "metre", (const double[]){0, 0, 0}},
        {"ListenerView", "IC", "cartesian", "metre", (const double[]){1, 0, 0}},
        {"ListenerUp", "IC", NULL, NULL, (const double[]){0, 0, 1}},
        {"ReceiverPosition", "RCI", "cartesian", "metre", (const double[]){0, 0.09, 0, 0, -0.09, 0}},
        {"EmitterPosition", "ECI", "cartesian", "metre", (const double[]){0, 0, 0}},
        {"SourcePosition", "MC", "spherical", "degree, degree, metre", positions},
        {"Data.SamplingRate", "I", NULL, "hertz", &hrtf->rate},
        {"Data.Delay", delayed ? "MR" : "IR", NULL, NULL, hrtf->delays},
    };
    int ids[AU_COUNT(variables)];
    int count = AU_COUNT(variables) - (hrtf->frequencies ? 2 : 0);
    for (int i = 0; i < count; i++)
        ids[i] = define(w, variables[i].name, variables[i].axes, variables[i].type, variables[i].units);
    int responses = hrtf->frequencies ? 0 : define(w, "Data.IR", "MRN", NULL, NULL);
    for (int i = 0; i < count && !w->code; i++) w->code = nc_put_var_double(w->id, ids[i], variables[i].values);
    if (hrtf->frequencies)
        put_transfer(w, hrtf, part);
    else if (!w->code)
        w->code = nc_put_var_float(w->id, responses, hrtf->responses);
}

static au_status check_with_libmysofa(const au_output *output) {
    int code = MYSOFA_OK;
    struct MYSOFA_HRTF *loaded = mysofa_load(output->temporary, &code);
    if (loaded && code == MYSOFA_OK) code = mysofa_check(loaded);
    if (loaded) mysofa_free(loaded);
    return code == MYSOFA_OK ? AU_OK
                             : au_fail("%s: not written, since libmysofa refuses it (error %d) and so would players",
                                       output->path, code);
}

au_status au_sofa_check_output(const char *path, const au_hrtf *form, int count) {
    AU_TRY(au_check_suffix(path, ".sofa .nc .h5", "a SOFA file; 'auricle convert' writes audio"));
    if (!is_playable(form) || 2.0 * count * form->samples <= AU_MAX_PLAYABLE_VALUES) return AU_OK;
    return au_fail("%s: %d directions of %d samples are over the 256 MiB that libmysofa and players load; give "
                   "--length %d or less, or a coarser --grid",
                   path, count, form->samples, AU_MAX_PLAYABLE_VALUES / 2 / count);
}

static au_status write_dated(const char *path, const au_hrtf *hrtf, const char *date) {
    AU_SCOPE(scope);
    int count = hrtf->directions.count;
    long values = (long)count * hrtf->receivers * hrtf->samples;
    AU_TRY(au_sofa_check_output(path, hrtf, count));
    AU_NEW(&scope, float, part, hrtf->frequencies ? values / 2 : 1);
    for (long i = 0; i < values; i++) {
        if (!isfinite(hrtf->responses[i])) return au_fail("%s: not written, since the result is not finite", path);
    }
    AU_NEW(&scope, double, positions, 3 * count);
    for (long m = 0; m < count; m++) {
        positions[3 * m] = au_azimuth(hrtf->directions.at[m]);
        positions[3 * m + 1] = au_elevation(hrtf->directions.at[m]);
        positions[3 * m + 2] = hrtf->distances[m];
    }
    au_output output;
    AU_TRY(au_output_begin(&scope, path, &output));
    AU_TRY(au_output_claim(&output, (size_t)count * (16 * (size_t)hrtf->samples + 40) + (1 << 16)));
    writer w = {.date = date};
    const char *plain = au_plain_path(&scope, output.temporary);
    AU_NEED(plain);
    au_silence_hdf5();
    w.code = nc_create(plain, NC_NETCDF4 | NC_CLOBBER, &w.id);
    if (!w.code) {
        put_contents(&w, hrtf, positions, part);
        int closing = nc_close(w.id);
        if (!w.code) w.code = closing;
    }
    if (w.code) return au_fail("%s: cannot write: %s", path, nc_strerror(w.code));
    if (is_playable(hrtf)) AU_TRY(check_with_libmysofa(&output));
    return au_output_commit(&output);
}

au_status au_sofa_write(const char *path, const au_hrtf *hrtf) {
    char now[32];
    strftime(now, sizeof now, "%Y-%m-%d %H:%M:%S", gmtime_r(&(time_t){time(NULL)}, &(struct tm){0}));
    return write_dated(path, hrtf, now);
}

au_status au_sofa_write_undated(const char *path, const au_hrtf *hrtf) {
    return write_dated(path, hrtf, "1970-01-01 00:00:00");
}
