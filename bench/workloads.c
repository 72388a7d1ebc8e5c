/* One training step of each model on random data, and the fast TCN's stream. */
#include "base/files.h"
#include "base/log.h"
#include "bench/bench.h"
#include "models/pinn/pinn.h"
#include "models/tcn/tcn.h"
#include "train/run.h"

#include <stdlib.h>
#include <string.h>

static int by_size(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Seven frequencies of one ear, with half of 1260 directions for each network. */
static au_status pinn_ports(au_model *model, au_port *ports) {
    const au_pinn *p = model->state;
    AU_SCOPE(scope);
    AU_NEW(&scope, double, hertz, p->frequencies);
    for (int k = 0; k < p->frequencies; k++) hertz[k] = 14470.3125 * (k + 1) / p->frequencies;
    ports[0] = (au_port){"coordinates", AU_SHAPE(2, AU_POINT_ROWS, 630)};
    ports[1] = (au_port){"targets", AU_SHAPE(p->networks, 630)};
    return au_pinn_initialise(model, hertz);
}

static au_status step(au_model *model, const au_port *ports, int count, float *const *values) {
    au_tensor *inputs[AU_MAX_PORTS] = {0};
    for (int i = 0; i < count; i++) inputs[i] = au_input(model->tape, ports[i].shape, values[i]);
    model->tape->recording = model->tape->training = true;
    au_status status = au_model_step(model, &(au_batch){.count = 1, .share = 1, .last = true}, inputs);
    au_tape_clear(model->tape);
    AU_RUN(model->engine->device, download, &(float){0}, model->loss_sums, sizeof(float)); /* waits for a GPU */
    return status;
}

static au_status time_steps(au_arena *arena, au_model *model, au_workload_timing *result) {
    enum { WARM = 2, MIN_ROUNDS = 5, MAX_ROUNDS = 2000, SECONDS = 3 };
    au_port ports[AU_MAX_PORTS];
    float *values[AU_MAX_PORTS];
    int count = 2;
    int rounds = 0;
    if (model->type == &au_pinn_type)
        AU_TRY(pinn_ports(model, ports));
    else
        count = model->type->ports(model, au_config_int(&model->config, "train.batch_size"), ports) + 1;
    for (int i = 0; model->type == &au_tcn_type && i < count;
         i++) /* the ports' second axis is as free as their first */
        ports[i].shape.size[1] =
            ports[i].shape.size[1] / ports[i].shape.size[0] * au_config_int(&model->config, "data.poses");
    au_rng rng = au_rng_for(0, "bench", 0);
    for (int i = 0; i < count; i++) {
        AU_ALLOC(arena, values[i], au_shape_count(ports[i].shape));
        for (long k = 0; k < au_shape_count(ports[i].shape); k++) values[i][k] = (float)au_rng_uniform(&rng, 0, 0.1);
    }
    AU_TRY(au_model_optimise_all(model, false));
    for (int i = 0; i < WARM; i++) AU_TRY(step(model, ports, count, values));
    AU_NEW(arena, double, seconds, MAX_ROUNDS);
    for (double begin = au_now(); rounds < MIN_ROUNDS || (rounds < MAX_ROUNDS && au_now() - begin < SECONDS);
         rounds++) {
        double start = au_now();
        AU_TRY(step(model, ports, count, values));
        seconds[rounds] = au_now() - start;
    }
    qsort(seconds, (size_t)rounds, sizeof(double), by_size);
    result->seconds = seconds[rounds / 2];
    return AU_OK;
}

/* Of a second of audio from a circling source. */
static au_status time_stream(au_arena *arena, au_model *model, au_workload_timing *result) {
    enum { SECONDS = 9 };
    au_renderer renderer;
    au_clip clip;
    AU_TRY(au_model_open_renderer(model, arena, &renderer));
    AU_TRY(au_clip_open(arena, renderer.rate, 1, &clip));
    au_rng_normals(&(au_rng){0}, clip.mono, clip.samples_per_pose, 0.1f);
    double seconds[SECONDS];
    for (int s = 0; s < SECONDS; s++) {
        double start = au_now();
        for (int t = 0; t < AU_POSE_RATE; t++) {
            au_relative_pose relative_pose =
                au_to_head_frame(au_pose_towards(au_direction_at(3 * t, 0), 1), AU_POSE_AT_REST);
            renderer.run(renderer.state, clip.mono, &relative_pose, clip.binaural);
        }
        seconds[s] = au_now() - start;
    }
    qsort(seconds, SECONDS, sizeof(double), by_size);
    result->seconds = seconds[SECONDS / 2];
    return AU_OK;
}

au_status au_bench_workload(au_arena *arena, const char *name, const char *device, const au_list *settings,
                            au_workload_timing *result) {
    static const char *const workloads[][3] = {{"restorer", "restorer", "train.batch_size=8"},
                                               {"pinn", "pinn", "pinn.restarts=1"},
                                               {"tcn", "tcn", "train.batch_size=4"},
                                               {"render", "tcn_fast", "train.batch_size=1"}};
    if (!strcmp(name, "srgan")) {
        au_benchmark cycle;
        AU_TRY(au_bench_cycle(arena, device, settings, &cycle, &(au_model *){NULL}));
        *result = (au_workload_timing){cycle.device, cycle.cycle_seconds, cycle.peak_memory_bytes};
        return AU_OK;
    }
    int which = 0;
    while (which < AU_COUNT(workloads) && strcmp(name, workloads[which][0]) != 0) which++;
    if (which == AU_COUNT(workloads))
        return au_misuse("the workload is '%s', expected one of " AU_WORKLOAD_NAMES, name);
    bool streams = !strcmp(name, "render");
    const char *relative = au_format(arena, "share/auricle/configs/%s.ini", workloads[which][1]);
    const char *path = relative ? au_installed_path(arena, relative) : NULL;
    AU_NEED(path);
    au_config config = {.arena = arena};
    au_model *model = NULL;
    AU_TRY(au_config_read(&config, path));
    AU_TRY(au_config_assign(&config, workloads[which][2], "bench"));
    for (int i = 0; i < settings->count; i++) AU_TRY(au_config_assign(&config, settings->items[i], "--set"));
    AU_TRY(au_model_open(arena, config, streams && strncmp(device, "cpu", 3) != 0 ? "cpu" : device, &model));
    if (!streams) AU_TRY(au_train_check_resources(model));
    AU_TRY(au_params_create(&model->params, "", &(uint64_t){1}));
    AU_TRY(streams ? time_stream(arena, model, result) : time_steps(arena, model, result));
    result->device = model->engine->device->name;
    result->peak_memory_bytes = au_peak_memory(model);
    return AU_OK;
}
