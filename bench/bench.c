/* Times the SRGAN's training step and its layers against the device's measured peak. */
#include "bench/bench.h"

#include "base/log.h"
#include "models/srgan/srgan.h"
#include "nn/geometry.h"
#include "sphere/cubed_sphere.h"
#include "train/run.h"

#include <stdio.h>
#include <sys/resource.h>

enum { ROUNDS = 3 };

static double median_of_three(const double t[ROUNDS]) { return fmax(fmin(t[0], t[1]), fmin(fmax(t[0], t[1]), t[2])); }

static double finished_at(au_device *device) {
    device->kernels->finish(device);
    return au_now();
}

static au_status time_layer(au_model *model, const au_tensor *weight, int edge, int stride, au_layer_timing *timing) {
    au_device *device = model->engine->device;
    au_conv c = {.batch = model->examples, .in = au_size(weight, -1), .out = au_size(weight, 1), .groups = 1};
    AU_TRY(au_cube_geometry(model->engine, edge, stride, &c));
    long counts[] = {(long)c.batch * c.rows_in * c.in, (long)c.batch * c.rows_out * c.out, weight->count};
    float *memory[3];
    for (int i = 0; i < 3; i++) {
        AU_NEED(memory[i] = au_pool_alloc(model->engine, (size_t)counts[i] * sizeof(float)));
        AU_RUN(device, fill, counts[i], 0.5f, memory[i]);
    }
    for (int pass = 0; pass < 3; pass++) {
        double seconds[ROUNDS];
        for (int round = 0; round < ROUNDS; round++) {
            double start = finished_at(device);
            if (pass == 0) AU_RUN(device, conv, &c, memory[0], weight->data, NULL, NULL, memory[1]);
            if (pass == 1) AU_RUN(device, conv_backward_input, &c, memory[1], weight->data, memory[0], false);
            if (pass == 2) AU_RUN(device, conv_backward_weight, &c, memory[0], memory[1], memory[2], false);
            seconds[round] = finished_at(device) - start;
        }
        timing->seconds[pass] = median_of_three(seconds);
    }
    for (int i = 0; i < 3; i++) au_pool_free(model->engine, memory[i]);
    timing->operations = 2.0 * (double)counts[1] * c.taps * c.in;
    return au_device_status(device);
}

/* `passes` is how many passes of this shape one cycle makes. */
static au_status add_layer(au_model *model, const char *network, au_layer layer, int edge, int stride, int passes,
                           au_benchmark *result) {
    au_layer_timing *timing = &result->layers[result->layer_count++];
    snprintf(timing->name, sizeof timing->name, "%s %d>%d edge %d%s", network, au_size(layer.weight, -1),
             au_size(layer.weight, 1), edge, stride > 1 ? " /2" : "");
    AU_TRY(time_layer(model, layer.weight, edge, stride, timing));
    result->cycle_operations += passes * timing->operations;
    return AU_OK;
}

static au_status time_layers(au_model *model, int steps, au_benchmark *result) {
    const au_srgan *s = model->state;
    const au_generator *g = &s->generator;
    /* The generator goes forward at every step and back once. The discriminator does all three passes twice a step,
     * and two more for the generator. First layers need no input gradient where their input is data. */
    int edge = s->edge;
    int generator = steps + 2;
    int discriminator = 6 * steps + 2;
    AU_TRY(add_layer(model, "generator", g->head, edge, 1, generator - 1, result));
    AU_TRY(add_layer(model, "generator", g->trunk, edge, 1, generator * (2 * g->block_count + 1), result));
    for (int d = 0; d < g->doubling_count; d++, edge *= 2)
        AU_TRY(add_layer(model, "generator", g->doublings[d], edge, 1, generator, result));
    AU_TRY(add_layer(model, "generator", g->tail, edge, 1, generator, result));
    if (s->adversarial) {
        for (int i = 0; i < AU_DISCRIMINATOR_LAYERS; i++) {
            int stride = au_discriminator_strides[i];
            AU_TRY(add_layer(model, "discriminator", s->discriminator.convs[i], edge, stride,
                             discriminator - (i ? 0 : 2 * steps), result));
            edge /= stride;
        }
    }
    return AU_OK;
}

/* One batch of random listeners. */
au_status au_invent_listeners(au_model *model) {
    long size = (long)AU_CUBE_CELLS * ((const au_srgan *)model->state)->channels;
    model->examples = model->data.train_count = au_config_int(&model->config, "train.batch_size");
    AU_ALLOC(model->arena, model->data.train, model->examples);
    au_rng rng = au_rng_for(0, "bench", 0);
    for (int i = 0; i < model->examples; i++) {
        AU_ALLOC(model->arena, model->data.train[i].values, size);
        au_rng_normals(&rng, model->data.train[i].values, size, 5);
    }
    return AU_OK;
}

double au_peak_memory(const au_model *model) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return model->engine->device->is_gpu ? (double)model->engine->bytes : 1024.0 * (double)usage.ru_maxrss;
}

int au_steps_in_cycle(const au_model *model) {
    return ((const au_srgan *)model->state)->adversarial ? au_config_int(&model->config, "generator.every") : 1;
}

au_status au_bench(au_arena *arena, const char *device, const au_list *settings, au_benchmark *result) {
    au_workload cycle;
    AU_TRY(au_workload_open(arena, "srgan", device, settings, &cycle));
    au_device *opened = cycle.model->engine->device;
    *result = (au_benchmark){.device = opened->name, .peak = opened->kernels->measure_peak(opened)};
    AU_TRY(au_workload_prepare(&cycle));
    AU_TRY(au_time_workload(&cycle, &result->cycle_seconds));
    result->peak_memory_bytes = au_peak_memory(cycle.model);
    return time_layers(cycle.model, au_steps_in_cycle(cycle.model), result);
}
