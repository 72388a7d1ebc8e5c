/* One training step of each model on random data, and the fast TCN's stream. */
#include "base/files.h"
#include "base/log.h"
#include "bench/bench.h"
#include "dsp/median.h"
#include "models/anygrid/anygrid.h"
#include "models/pinn/pinn.h"
#include "models/srgan/srgan.h"
#include "models/tcn/tcn.h"
#include "train/run.h"

#include <string.h>
#include <strings.h>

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

/* The name, the shipped config, and what is set beyond that. */
static const char *const WORKLOADS[][3] = {
    {"srgan", NULL, "model.name=srgan"},
    {"restorer", "restorer", "train.batch_size=8"},
    {"pinn", "pinn", "pinn.restarts=1"},
    {"tcn", "tcn", "train.batch_size=4 train.accumulate=1"},
    {"anygrid", "anygrid2", ""},
    {"render", "tcn_fast", ""},
    {"srgan_inference", "srgan_20to1280", ""},
    {"anygrid_inference", "anygrid2", ""},
};

au_status au_workload_open(au_arena *arena, const char *name, const char *device, const au_list *settings,
                           au_workload *w) {
    int which = 0;
    while (which < AU_COUNT(WORKLOADS) && strcmp(name, WORKLOADS[which][0]) != 0) which++;
    if (which == AU_COUNT(WORKLOADS))
        return au_misuse("the workload is '%s', expected one of " AU_WORKLOAD_NAMES, name);
    au_config config = {.arena = arena};
    au_list own = {0};
    if (WORKLOADS[which][1]) {
        const char *relative = au_format(arena, "share/auricle/configs/%s.ini", WORKLOADS[which][1]);
        const char *path = relative ? au_installed_path(arena, relative) : NULL;
        AU_NEED(path);
        AU_TRY(au_config_read(&config, path));
    }
    AU_TRY(au_split(arena, WORKLOADS[which][2], " ", &own));
    for (int i = 0; i < own.count; i++) AU_TRY(au_config_assign(&config, own.items[i], "bench"));
    for (int i = 0; i < settings->count; i++) {
        if (!strncasecmp(settings->items[i], "model.name", strlen("model.name")))
            return au_misuse("--set cannot change the model; choose it with --workload");
        AU_TRY(au_config_assign(&config, settings->items[i], "--set"));
    }
    *w = (au_workload){.infers = au_has_suffix(name, "_inference")};
    AU_TRY(au_model_open(arena, config, device, &w->model));
    return strcmp(name, "render") != 0 && !w->infers ? au_train_check_resources(w->model) : AU_OK;
}

static au_status find_ports(au_workload *w) {
    au_model *model = w->model;
    int passes = au_config_int(&model->config, "train.accumulate");
    int batch = au_config_int(&model->config, "train.batch_size");
    w->passes = 1;
    w->port_count = 2;
    if (model->type == &au_pinn_type) return pinn_ports(model, w->ports);
    model->examples = passes * batch;
    AU_TRY(au_train_check_batch(model));
    int merged = AU_MAX(model->merged_passes, 1);
    w->passes = AU_CEIL_DIV(passes, merged);
    w->port_count = model->type->ports(
                        model, batch * merged * (model->type == &au_anygrid_type ? (int)model->items : 1), w->ports) +
                    1;
    if (model->type == &au_tcn_type) { /* the ports' second axis is as free as their first */
        for (int i = 0; i < w->port_count; i++)
            w->ports[i].shape.size[1] = w->ports[i].shape.size[1] / w->ports[i].shape.size[0] * (int)model->items;
    }
    if (model->type == &au_anygrid_type)
        w->ports[w->port_count - 1].shape.size[1] = 2 * au_config_int(&model->config, "data.bins");
    return AU_OK;
}

static au_status draw_inputs(au_workload *w) {
    au_rng rng = au_rng_for(0, "bench", 0);
    for (int i = 0; i < w->port_count; i++) {
        AU_ALLOC(w->model->arena, w->values[i], au_shape_count(w->ports[i].shape));
        for (long k = 0; k < au_shape_count(w->ports[i].shape); k++)
            w->values[i][k] = (float)au_rng_uniform(&rng, 0, 0.1);
    }
    return AU_OK;
}

static au_status prepare_inference(au_workload *w) {
    au_model *model = w->model;
    bool by_rows = model->type == &au_anygrid_type;
    AU_TRY(au_params_create(&model->params, model->type->inference_prefix, &(uint64_t){1}));
    w->passes = by_rows ? 1280 / AU_DIRECTIONS_PER_PASS : 1;
    w->port_count = model->type->ports(model, by_rows ? 2 * AU_DIRECTIONS_PER_PASS : 1, w->ports) + 1;
    return draw_inputs(w);
}

static au_status infer(const au_workload *w) {
    au_model *model = w->model;
    au_tensor *inputs[AU_MAX_PORTS] = {0};
    model->tape->recording = model->tape->training = false;
    for (int pass = 0; pass < w->passes; pass++) {
        for (int i = 0; i < w->port_count - 1; i++) inputs[i] = au_input(model->tape, w->ports[i].shape, w->values[i]);
        AU_TRY(au_model_finish(model, model->type->predict(model, inputs), w->values[w->port_count - 1]));
    }
    return AU_OK;
}

au_status au_workload_prepare(au_workload *w) {
    au_model *model = w->model;
    if (w->infers) return prepare_inference(w);
    if (model->type == &au_srgan_type) AU_TRY(au_invent_listeners(model));
    AU_TRY(au_params_create(&model->params, "", &(uint64_t){1}));
    if (model->type == &au_srgan_type) {
        AU_ALLOC(model->arena, w->examples, model->examples);
        for (int i = 0; i < model->examples; i++) w->examples[i] = i;
        return model->type->prepare(model, true);
    }
    AU_TRY(au_model_optimise_all(model, false));
    AU_TRY(find_ports(w));
    return draw_inputs(w);
}

au_status au_workload_step(const au_workload *w) {
    au_model *model = w->model;
    if (w->infers) return infer(w);
    if (w->examples) {
        for (int step = 0; step < au_steps_in_cycle(model); step++)
            AU_TRY(au_train_update(model, w->examples, model->examples, step, step));
    }
    for (int pass = 0; pass < w->passes; pass++) {
        au_tensor *inputs[AU_MAX_PORTS] = {0};
        for (int i = 0; i < w->port_count; i++) inputs[i] = au_input(model->tape, w->ports[i].shape, w->values[i]);
        model->tape->recording = model->tape->training = true;
        au_status status = au_model_step(
            model, &(au_batch){.count = 1, .share = 1 / (float)w->passes, .last = pass + 1 == w->passes}, inputs);
        au_tape_clear(model->tape);
        AU_TRY(status);
    }
    return AU_OK;
}

/* The median passes over the first step, which fills the pool. */
au_status au_time_workload(const au_workload *w, double *median) {
    enum { MIN_ROUNDS = 3, MAX_ROUNDS = 2000, SECONDS = 3 };
    float seconds[MAX_ROUNDS];
    au_device *device = w->model->engine->device;
    int rounds = 0;
    for (double begin = au_now(); rounds < MIN_ROUNDS || (rounds < MAX_ROUNDS && au_now() - begin < SECONDS);
         rounds++) {
        double start = au_now();
        AU_TRY(au_workload_step(w));
        device->kernels->finish(device);
        seconds[rounds] = (float)(au_now() - start);
    }
    *median = au_median(seconds, rounds);
    return au_device_status(device);
}

/* Of a second of audio from a circling source. */
static au_status time_stream(au_arena *arena, au_model *model, au_workload_timing *result) {
    enum { SECONDS = 9 };
    au_renderer renderer;
    au_clip clip;
    AU_TRY(au_model_open_renderer(model, arena, &renderer));
    AU_TRY(au_clip_open(arena, renderer.rate, 1, &clip));
    au_rng_normals(&(au_rng){0}, clip.mono, clip.samples_per_pose, 0.1f);
    float seconds[SECONDS];
    for (int s = 0; s < SECONDS; s++) {
        double start = au_now();
        for (int t = 0; t < AU_POSE_RATE; t++) {
            au_relative_pose relative_pose =
                au_to_head_frame(au_pose_towards(au_direction_at(3 * t, 0), 1), AU_POSE_AT_REST);
            renderer.run(renderer.state, clip.mono, &relative_pose, clip.binaural);
        }
        seconds[s] = (float)(au_now() - start);
    }
    result->seconds = au_median(seconds, SECONDS);
    return AU_OK;
}

au_status au_bench_workload(au_arena *arena, const char *name, const char *device, const au_list *settings,
                            au_workload_timing *result) {
    bool streams = !strcmp(name, "render");
    au_workload w;
    AU_TRY(au_workload_open(arena, name, streams && strncmp(device, "cpu", 3) != 0 ? "cpu" : device, settings, &w));
    AU_TRY(streams ? au_params_create(&w.model->params, "", &(uint64_t){1}) : au_workload_prepare(&w));
    AU_TRY(streams ? time_stream(arena, w.model, result) : au_time_workload(&w, &result->seconds));
    result->device = w.model->engine->device->name;
    result->peak_memory_bytes = au_peak_memory(w.model);
    return AU_OK;
}
