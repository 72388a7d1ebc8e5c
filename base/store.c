/* Reads and writes versioned HDF5 files of named, checksummed arrays and texts. */
#include "base/store.h"

#include "base/files.h"
#include "base/internal/hdf5.h"
#include "base/internal/inputs.h"
#include "base/text.h"

#include <errno.h>
#include <hdf5.h>
#include <string.h>
#include <unistd.h>

struct au_store {
    const char *path;
    hid_t file;
    au_output output;
    size_t bytes; /* an upper bound on the size of what has been written */
};

enum { LONGEST_TEXT = 1 << 28, HIGHEST_RANK = 8, METADATA_BYTES = 1 << 16 };

static void close_store(void *resource) {
    au_store *store = resource;
    if (store->file >= 0) H5Fclose(store->file);
    store->file = -1;
}

void au_silence_hdf5(void) { H5Eset_auto2(H5E_DEFAULT, NULL, NULL); }

static au_store *new_store(au_arena *arena, const char *path) {
    au_silence_hdf5();
    au_store *store = au_alloc(arena, 1, sizeof *store);
    if (!store) return NULL;
    *store = (au_store){.path = au_format(arena, "%s", path), .file = -1};
    return store->path && au_defer(arena, close_store, store) == AU_OK ? store : NULL;
}

/* The 1.8 file format has checksums on its metadata. Renaming makes file locks needless, and they fail on NFS. */
static hid_t file_access(void) {
    hid_t access = H5Pcreate(H5P_FILE_ACCESS);
    H5Pset_libver_bounds(access, H5F_LIBVER_V18, H5F_LIBVER_V18);
    H5Pset_file_locking(access, false, true);
    return access;
}

static au_status cannot_write(const au_store *store, int cause) {
    return au_fail("%s: cannot write: %s", store->path, cause ? strerror(cause) : "the HDF5 library failed");
}

static au_status claim_room(au_store *store, size_t bytes) {
    store->bytes += bytes;
    return au_output_claim(&store->output, store->bytes + METADATA_BYTES);
}

static bool put_number(hid_t object, const char *name, uint64_t value) {
    hid_t space = H5Screate(H5S_SCALAR);
    hid_t attribute = H5Acreate2(object, name, H5T_STD_U64LE, space, H5P_DEFAULT, H5P_DEFAULT);
    bool done = H5Awrite(attribute, H5T_NATIVE_UINT64, &value) >= 0;
    H5Aclose(attribute);
    H5Sclose(space);
    return done;
}

static bool get_number(hid_t object, const char *name, uint64_t *value) {
    hid_t attribute = H5Aopen(object, name, H5P_DEFAULT);
    hid_t space = H5Aget_space(attribute);
    bool done = H5Sget_simple_extent_npoints(space) == 1 && H5Aread(attribute, H5T_NATIVE_UINT64, value) >= 0;
    H5Sclose(space);
    H5Aclose(attribute);
    return done;
}

static au_status put(au_store *store, const char *name, hid_t type, int rank, const int *shape, const void *values) {
    hsize_t sizes[HIGHEST_RANK];
    size_t bytes = H5Tget_size(type);
    for (int i = 0; i < rank; i++) bytes *= sizes[i] = (hsize_t)shape[i];
    AU_TRY(claim_room(store, bytes + 4096));
    hid_t space = H5Screate_simple(rank, sizes, NULL);
    hid_t link = H5Pcreate(H5P_LINK_CREATE);
    hid_t creation = H5Pcreate(H5P_DATASET_CREATE);
    H5Pset_create_intermediate_group(link, 1);
    H5Pset_obj_track_times(creation, false);
    errno = 0;
    hid_t set = H5Dcreate2(store->file, name, type, space, link, creation, H5P_DEFAULT);
    bool done = H5Dwrite(set, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0 &&
                put_number(set, "xxh3", au_hash(values, bytes, 0));
    done &= H5Dclose(set) >= 0;
    int cause = errno;
    H5Pclose(creation);
    H5Pclose(link);
    H5Sclose(space);
    return done ? AU_OK : cannot_write(store, cause);
}

static au_status get(au_store *store, const char *name, hid_t type, long count, void *values) {
    long stored = au_store_count(store, name);
    if (stored < 0) return au_fail("%s: damaged or incomplete: %s cannot be found", store->path, name);
    if (stored != count) return au_fail("%s: %s has %ld values, expected %ld", store->path, name, stored, count);
    hid_t set = H5Dopen2(store->file, name, H5P_DEFAULT);
    uint64_t checksum = 0;
    bool intact = H5Dread(set, type, H5S_ALL, H5S_ALL, H5P_DEFAULT, values) >= 0 &&
                  get_number(set, "xxh3", &checksum) &&
                  checksum == au_hash(values, (size_t)count * H5Tget_size(type), 0);
    H5Dclose(set);
    return intact ? AU_OK : au_fail("%s: damaged: the checksum of %s does not match", store->path, name);
}

au_status au_store_create(au_arena *arena, const char *path, const char *format, int version, au_store **store) {
    au_output output;
    AU_TRY(au_output_begin(arena, path, &output));
    AU_NEED(*store = new_store(arena, path));
    (*store)->output = output;
    AU_TRY(claim_room(*store, 0));
    hid_t access = file_access();
    errno = 0;
    (*store)->file = H5Fcreate(output.temporary, H5F_ACC_TRUNC, H5P_DEFAULT, access);
    H5Pclose(access);
    if (!put_number((*store)->file, "version", (uint64_t)version)) return cannot_write(*store, errno);
    return au_store_put_text(*store, "format", format);
}

au_status au_store_commit(au_store *store) {
    errno = 0;
    bool closed = H5Fflush(store->file, H5F_SCOPE_LOCAL) >= 0;
    ssize_t size = H5Fget_file_image(store->file, NULL, 0);
    closed &= H5Fclose(store->file) >= 0;
    store->file = -1;
    if (!closed || size <= 0 || truncate(store->output.temporary, size)) return cannot_write(store, errno);
    return au_output_commit(&store->output);
}

au_status au_store_open(au_arena *arena, const char *path, const char *format, int newest_version, au_store **store) {
    if (access(path, R_OK)) return au_fail("%s: cannot open: %s", path, strerror(errno));
    AU_TRY(au_record_input(path));
    AU_NEED(*store = new_store(arena, path));
    hid_t access = file_access();
    (*store)->file = H5Fopen(path, H5F_ACC_RDONLY, access);
    H5Pclose(access);
    uint64_t version = 0;
    char *found = NULL;
    if (!get_number((*store)->file, "version", &version)) return au_fail("%s: damaged, or not an %s", path, format);
    if (version > (uint64_t)newest_version) {
        return au_fail("%s: has format version %llu, and this Auricle reads up to %d; use a newer Auricle", path,
                       (unsigned long long)version, newest_version);
    }
    AU_TRY(au_store_get_text(*store, arena, "format", &found));
    return strcmp(found, format) ? au_fail("%s: is an %s, expected an %s", path, found, format) : AU_OK;
}

au_status au_store_put(au_store *store, const char *name, int rank, const int *shape, const float *values) {
    AU_NEED(name);
    return put(store, name, H5T_NATIVE_FLOAT, rank, shape, values);
}

au_status au_store_put_text(au_store *store, const char *name, const char *text) {
    AU_NEED(text);
    int size = (int)strlen(text) + 1;
    return put(store, name, H5T_NATIVE_UCHAR, 1, &size, text);
}

long au_store_count(au_store *store, const char *name) {
    hid_t set = H5Dopen2(store->file, name, H5P_DEFAULT);
    if (set < 0) return -1;
    hid_t space = H5Dget_space(set);
    long count = (long)H5Sget_simple_extent_npoints(space);
    H5Sclose(space);
    H5Dclose(set);
    return count;
}

bool au_store_has_shape(au_store *store, const char *name, int rank, const int *shape) {
    hid_t set = H5Dopen2(store->file, name, H5P_DEFAULT);
    if (set < 0) return false;
    hsize_t sizes[H5S_MAX_RANK];
    hid_t space = H5Dget_space(set);
    bool same = H5Sget_simple_extent_dims(space, sizes, NULL) == rank;
    for (int i = 0; same && i < rank; i++) same = sizes[i] == (hsize_t)shape[i];
    H5Sclose(space);
    H5Dclose(set);
    return same;
}

typedef struct {
    au_arena *arena;
    au_list *names;
} listing;

static herr_t list_array(hid_t group, const char *name, const H5L_info_t *link, void *context) {
    const listing *l = context;
    (void)link;
    hid_t set = H5Dopen2(group, name, H5P_DEFAULT);
    if (set < 0) return 0; /* it is a group */
    H5Dclose(set);
    return au_list_add(l->arena, l->names, au_format(l->arena, "%s", name)) == AU_OK ? 0 : -1;
}

au_status au_store_list(au_store *store, au_arena *arena, const char *group, au_list *names) {
    herr_t result = H5Lvisit_by_name(store->file, group, H5_INDEX_NAME, H5_ITER_INC, list_array,
                                     &(listing){arena, names}, H5P_DEFAULT);
    return result < 0 ? au_fail("%s: damaged or incomplete: %s cannot be listed", store->path, group) : AU_OK;
}

au_status au_store_get(au_store *store, const char *name, long count, float *values) {
    AU_NEED(name);
    return get(store, name, H5T_NATIVE_FLOAT, count, values);
}

au_status au_store_get_text(au_store *store, au_arena *arena, const char *name, char **text) {
    long count = au_store_count(store, name);
    count = AU_CLAMP(count, 0, LONGEST_TEXT);
    AU_ALLOC(arena, *text, count + 1);
    return get(store, name, H5T_NATIVE_UCHAR, count, *text);
}
