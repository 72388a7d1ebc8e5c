/* Host memory as a device's: allocation, copies and scratch space for the reference and CPU kernels. */
#include "kernels/host.h"

#include "base/arena.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef struct kept_table {
    struct kept_table *next;
    long key[AU_TABLE_KEY_SIZE];
    int values[];
} kept_table;

typedef struct {
    au_device device;
    au_kernels table;
    float *scratch;
    size_t scratch_floats;
    char **slabs; /* of SLAB bytes each */
    int slab_count;
    size_t slab_used; /* of the last */
    kept_table *tables;
} host_device;

enum { CACHE_LINE_BYTES = 64, HUGE_PAGE = 2 << 20 }; /* bytes, on x86-64 */
enum { SLAB = 16 * HUGE_PAGE, MIN_SLAB_BLOCK = 32 << 10 };

au_cache_sizes au_caches = {8 << 10, 128 << 10};

__attribute__((constructor)) static void read_cache_sizes(void) {
#ifdef _SC_LEVEL1_DCACHE_SIZE
    long first = sysconf(_SC_LEVEL1_DCACHE_SIZE) / (long)sizeof(float);
    long second = sysconf(_SC_LEVEL2_CACHE_SIZE) / (long)sizeof(float);
    if (first >= 4 << 10 && second > first) au_caches = (au_cache_sizes){first, second};
#endif
}

static void *allocate_alone(au_device *device, size_t bytes) {
    void *memory = NULL;
    if (posix_memalign(&memory, bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE_BYTES, bytes ? bytes : 1)) {
        if (!device->error[0]) {
            snprintf(device->error, sizeof device->error,
                     "out of memory: could not allocate %.1f MB; lower train.batch_size and raise train.accumulate",
                     (double)bytes / 1e6);
        }
        return NULL;
    }
#ifdef MADV_HUGEPAGE
    /* Weights are walked with long strides, which would miss the TLB on every step with small pages. */
    if (bytes >= HUGE_PAGE) madvise(memory, bytes / HUGE_PAGE * HUGE_PAGE, MADV_HUGEPAGE);
#endif
    return memory;
}

/* Most activations are smaller than a huge page, so they are cut from slabs of those. The engine's pool reuses them,
 * and they go back only when the device closes. AddressSanitizer needs each block apart. */
static void *allocate(au_device *device, size_t bytes) {
    host_device *host = (host_device *)device;
#ifdef __SANITIZE_ADDRESS__
    bool apart = true;
#else
    bool apart = bytes < MIN_SLAB_BLOCK || bytes >= 2 * HUGE_PAGE;
#endif
    if (apart) return allocate_alone(device, bytes);
    /* The spare lines keep equal places in successive blocks out of the same cache sets. */
    size_t taken = (AU_CEIL_DIV(bytes, CACHE_LINE_BYTES) + 5) * CACHE_LINE_BYTES;
    if (!host->slab_count || host->slab_used + taken > SLAB) {
        char **slabs = realloc(host->slabs, (size_t)(host->slab_count + 1) * sizeof(char *));
        if (!slabs) return allocate_alone(device, bytes);
        host->slabs = slabs;
        if (!(slabs[host->slab_count] = allocate_alone(device, SLAB))) return NULL;
        host->slab_count++;
        host->slab_used = 0;
    }
    host->slab_used += taken;
    return host->slabs[host->slab_count - 1] + host->slab_used - taken;
}

static void release(au_device *device, void *memory) {
    const host_device *host = (const host_device *)device;
    for (int i = 0; i < host->slab_count; i++) {
        if ((uintptr_t)memory - (uintptr_t)host->slabs[i] < SLAB) return;
    }
    free(memory);
}

static void transfer(au_device *device, void *to, const void *from, size_t bytes) {
    (void)device;
    memcpy(to, from, bytes);
}

static void finish(au_device *device) { (void)device; }

static double unknown_peak(au_device *device) {
    (void)device;
    return 0;
}

static void close_host(au_device *device) {
    host_device *host = (host_device *)device;
    for (int i = 0; i < host->slab_count; i++) free(host->slabs[i]);
    free(host->slabs);
    while (host->tables) {
        kept_table *next = host->tables->next;
        free(host->tables);
        host->tables = next;
    }
    free(host->scratch);
    free(device);
}

float *au_host_scratch(au_device *device, size_t floats) {
    host_device *host = (host_device *)device;
    if (floats > host->scratch_floats || !host->scratch) {
        free(host->scratch);
        floats = floats * sizeof(float) > HUGE_PAGE / 8 ? AU_CEIL_DIV(floats, HUGE_PAGE / 4) * (HUGE_PAGE / 4) : floats;
        host->scratch = allocate_alone(device, floats * sizeof(float));
        host->scratch_floats = floats;
    }
    return host->scratch;
}

int *au_host_table(au_device *device, const long key[AU_TABLE_KEY_SIZE], size_t count, bool *is_new) {
    host_device *host = (host_device *)device;
    kept_table *table = host->tables;
    while (table && memcmp(table->key, key, sizeof table->key) != 0) table = table->next;
    *is_new = !table;
    if (table) return table->values;
    table = allocate_alone(device, sizeof *table + count * sizeof(int));
    if (!table) return NULL;
    memcpy(table->key, key, sizeof table->key);
    table->next = host->tables;
    host->tables = table;
    return table->values;
}

au_status au_host_open(const char *name, void (*add_kernels)(au_kernels *), au_device **device) {
    host_device *host = calloc(1, sizeof *host);
    if (!host) return au_fail("out of memory");
    host->table = (au_kernels){.close = close_host,
                               .allocate = allocate,
                               .release = release,
                               .upload = transfer,
                               .download = transfer,
                               .finish = finish,
                               .measure_peak = unknown_peak};
    add_kernels(&host->table);
    host->device.kernels = &host->table;
    snprintf(host->device.name, sizeof host->device.name, "cpu (%s)", name);
    *device = &host->device;
    return AU_OK;
}
