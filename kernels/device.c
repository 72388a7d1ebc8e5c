/* Opens the device that a name asks for: a CPU with its best instruction set, the reference, or the CUDA plug-in. */
#include "kernels/device.h"

#include "base/files.h"
#include "base/log.h"
#include "base/text.h"
#include "kernels/cpu/table.h"
#include "kernels/host.h"
#include "kernels/nvidia.h"
#include "kernels/plugin.h"
#include "kernels/ref/table.h"

#include <dlfcn.h>
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct {
    const char *name;
    void (*fill_table)(au_kernels *);
    bool present;
} instruction_set;

enum { MAX_SETS = 3 };

/* The sets that were built, best first. The Makefile names those that it leaves out. */
static int list_sets(instruction_set *sets) {
    int count = 0;
#if defined(__x86_64__) && !defined(AU_WITHOUT_avx512)
    sets[count++] = (instruction_set){"avx512", au_cpu_table_avx512, __builtin_cpu_supports("avx512f")};
#endif
#if defined(__x86_64__) && !defined(AU_WITHOUT_avx2)
    sets[count++] =
        (instruction_set){"avx2", au_cpu_table_avx2, __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")};
#endif
#ifndef AU_WITHOUT_portable
    sets[count++] = (instruction_set){"portable", au_cpu_table_portable, true};
#endif
    return count;
}

const char *const *au_cpu_instruction_sets(void) {
    static _Thread_local const char *names[MAX_SETS + 1];
    instruction_set sets[MAX_SETS];
    for (int i = 0, count = list_sets(sets), found = 0; i < count; i++) {
        if (sets[i].present) names[found++] = sets[i].name;
    }
    return names;
}

static au_status open_cpu(const char *set, au_device **device) {
    instruction_set sets[MAX_SETS];
    for (int i = 0, count = list_sets(sets); i < count; i++) {
        if (sets[i].present && (!set || !strcmp(set, sets[i].name)))
            return au_host_open(sets[i].name, sets[i].fill_table, device);
    }
#ifdef AU_WITHOUT_portable
    return au_fail("this build has the kernels for %s alone, as 'make demo' leaves it; run make", sets[0].name);
#else
    return au_fail("this processor does not have the instruction set '%s'", set);
#endif
}

static au_kernels best_table;

static void fill_best_table(void) {
    instruction_set sets[MAX_SETS];
    int best = 0;
    for (int count = list_sets(sets); best + 1 < count && !sets[best].present;) best++;
    sets[best].fill_table(&best_table);
}

void au_host_product(int rows, int in, int out, const float *x, long x_stride, const float *w, float *y, bool add) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fill_best_table);
    best_table.product(rows, in, out, x, x_stride, w, y, add);
}

au_status au_device_check_name(const char *name) {
    bool numbered =
        !strncmp(name, "cuda:", 5) && name[5] && strlen(name) < 9 && !name[5 + strspn(name + 5, "0123456789")];
    bool known = numbered || !strcmp(name, "cuda") || !strcmp(name, "auto") || !strcmp(name, "cpu") ||
                 !strncmp(name, "cpu:", 4) || !strcmp(name, "ref");
    return known ? AU_OK : au_misuse("the device is '%s', expected auto, cpu, cuda or cuda:N", name);
}

static void pass_warning(const char *text) { au_warn("%s", text); }

/* The plug-in is never unloaded, since CUDA's libraries do not allow for that. */
static au_status open_cuda(int number, au_device **device) {
    AU_SCOPE(scope);
    AU_TRY(au_count_gpus(&(int){0}));
    const char *path = au_installed_path(&scope, "lib/libauricle_cuda.so");
    AU_NEED(path);
    if (!au_exists(path)) return au_fail("this build has no CUDA plug-in; install the CUDA toolkit and run make again");
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    __typeof__(au_cuda_open) *open = plugin ? (__typeof__(au_cuda_open) *)dlsym(plugin, "au_cuda_open") : NULL;
    if (!open) return au_fail("the CUDA plug-in does not load: %s", dlerror());
    char reason[512];
    *device = open(AU_KERNELS_VERSION, number, reason, sizeof reason);
    if (!*device) return au_fail("%s", reason);
    (*device)->warn = pass_warning;
    return AU_OK;
}

/* A machine with no NVIDIA card needs no word about it. */
static au_status open_best(au_device **device) {
    if (au_count_gpus(&(int){0}) != AU_OK && !au_has_nvidia_card()) return open_cpu(NULL, device);
    if (open_cuda(0, device) == AU_OK) {
        au_note("using %s, the first GPU", (*device)->name);
        return AU_OK;
    }
    au_note("using the CPU, since %s", au_last_error());
    return open_cpu(NULL, device);
}

static au_status open_named(const char *name, au_device **device) {
    AU_TRY(au_device_check_name(name));
    if (!strcmp(name, "ref")) return au_host_open("reference", au_ref_table, device);
    if (!strncmp(name, "cuda", 4))
        return au_error_context(open_cuda(name[4] ? (int)strtol(name + 5, NULL, 10) : 0, device), name);
    if (!strcmp(name, "auto")) return open_best(device);
    return open_cpu(strncmp(name, "cpu:", 4) ? NULL : name + 4, device);
}

static void close_device(void *resource) {
    au_device *device = resource;
    device->kernels->close(device);
}

au_status au_device_open(au_arena *arena, const char *name, au_device **device) {
    AU_TRY(open_named(name, device));
    return au_defer(arena, close_device, *device);
}

au_status au_device_status(const au_device *device) {
    return device->error[0] ? au_fail("%s: %s", device->name, device->error) : AU_OK;
}

void au_set_threads(int count) {
    if (count > 0) omp_set_num_threads(count);
    /* Our threads share out the matrices, so OpenBLAS's own would only compete, and change the rounding. */
    void (*set_blas_threads)(int) = (void (*)(int))dlsym(RTLD_DEFAULT, "openblas_set_num_threads");
    if (set_blas_threads) set_blas_threads(1);
}

int au_threads(void) { return omp_get_max_threads(); }

bool au_has_gpu(void) {
    AU_SCOPE(scope);
    const char *path = au_installed_path(&scope, "lib/libauricle_cuda.so");
    return path && au_exists(path) && au_count_gpus(&(int){0}) == AU_OK;
}

bool au_cpu_has_bf16(void) {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx512bf16");
#else
    return false;
#endif
}
