/* Host memory as a device's: allocation, copies and scratch space for the reference and CPU kernels. */
#include "kernels/host.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

typedef struct {
    au_device device;
    au_kernels table;
    float *scratch;
    size_t scratch_floats;
} host_device;

enum { CACHE_LINE = 64, HUGE_PAGE = 2 << 20 }; /* bytes, on x86-64 */

static void *allocate(au_device *device, size_t bytes) {
    void *memory = NULL;
    if (posix_memalign(&memory, bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE, bytes ? bytes : 1)) {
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

static void release(au_device *device, void *memory) {
    (void)device;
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
    free(((host_device *)device)->scratch);
    free(device);
}

float *au_host_scratch(au_device *device, size_t floats) {
    host_device *host = (host_device *)device;
    if (floats > host->scratch_floats || !host->scratch) {
        free(host->scratch);
        host->scratch = allocate(device, floats * sizeof(float));
        host->scratch_floats = floats;
    }
    return host->scratch;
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
