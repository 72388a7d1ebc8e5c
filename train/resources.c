/* What is checked before a run spends time or memory. */
#include "base/log.h"
#include "models/internal/callback.h"
#include "nn/check/ops.h"
#include "train/run.h"

au_status au_train_check_resources(const au_model *model) {
    const au_config *c = &model->config;
    au_device *device = model->engine->device;
    bool automatic = au_config_is(c, "train.precision", "auto");
    device->precision = !automatic         ? (au_precision)au_config_int(c, "train.precision")
                        : device->has_tf32 ? AU_TF32
                                           : AU_FP32;
    if (device->is_gpu && !device->has_tf32 && device->precision != AU_FP32) {
        au_warn("%s has no %s products, so it computes in fp32", device->name, au_config_text(c, "train.precision"));
        device->precision = AU_FP32;
    }
    if (!device->is_gpu && device->precision == AU_TF32)
        au_warn("train.precision = tf32 applies to GPUs; the CPU computes in fp32");
    if (!device->is_gpu && device->precision == AU_BF16 && !au_cpu_has_bf16())
        au_warn("this processor has no bfloat16 products, so they are emulated, which is slower than fp32");
    double parameters = au_params_count(&model->params, "");
    double needed = parameters * sizeof(float) * (device->is_gpu ? 1 : 4);
    if (needed > au_memory_limit()) {
        return au_fail(
            "the model's %.0f parameters need %.1f GB to train, and this machine has %.1f GB; choose a smaller model",
            parameters, needed / 1e9, au_memory_limit() / 1e9);
    }
    au_note("%s: %.0f parameters, on %s with %d thread%s", model->type->name, parameters, device->name, au_threads(),
            au_threads() > 1 ? "s" : "");
    /* Its check in fp32 was made when the model was opened. */
    if (!device->is_gpu || device->precision == AU_FP32 || au_selftest(model->engine, true, NULL) == AU_OK)
        return AU_OK;
    if (!automatic || device->error[0])
        return au_fail(
            "the GPU failed its check in this precision, so nothing was trained: %s\ntrain.precision = fp32 passed it",
            au_last_error());
    au_warn("computing in fp32, since the GPU failed its check in tf32: %s", au_last_error());
    device->precision = AU_FP32;
    return AU_OK;
}

/* Into as few equal passes as fit half of a GPU's memory, counted in whole gigabytes so that runs repeat. */
static void merge_passes(au_model *model, double bytes_per_pass) {
    int passes = au_config_int(&model->config, "train.accumulate");
    double room = floor(model->engine->device->free_bytes / 1e9) * 1e9 / 2 - (double)model->engine->bytes;
    int fitting = (int)AU_CLAMP(room / bytes_per_pass, 1, passes);
    model->merged_passes = AU_CEIL_DIV(passes, AU_CEIL_DIV(passes, fitting));
    if (model->merged_passes > 1) au_note("the GPU has room for %d passes at once", model->merged_passes);
}

/* A prediction for one item would broadcast against the targets of several, in silence. */
static au_status check_batch_axis(au_model *model) {
    au_port ports[AU_MAX_PORTS];
    au_tensor *inputs[AU_MAX_PORTS] = {0};
    au_tensor *output = NULL;
    int count = 0;
    model->tape->recording = false;
    AU_TRY(au_model_ports(model, 2, ports, &count));
    AU_TRY(au_model_random_inputs(model, ports, count, inputs));
    AU_TRY(au_model_predict(model, inputs, count, &output));
    au_shape found = output->shape;
    au_tape_clear(model->tape);
    if (au_same_shape(found, ports[count].shape)) return AU_OK;
    au_shape_error(model->type->name, "a prediction of the second shape: [batch, wanted, channels]",
                   &(au_tensor){.shape = found}, &(au_tensor){.shape = ports[count].shape});
    return au_tape_status(model->tape);
}

/* One item goes through the network, and what the tape then holds is multiplied by the batch. */
au_status au_train_check_batch(au_model *model) {
    au_tape *tape = model->tape;
    bool merges = model->examples_are_independent && au_config_flag(&model->config, "train.merge_passes") &&
                  !model->engine->process_group;
    if (model->type->fits_one_listener || !model->type->ports) return AU_OK;
    au_port ports[AU_MAX_PORTS];
    au_tensor *inputs[AU_MAX_PORTS] = {0};
    tape->recording = true;
    tape->training = false;
    int count = 0;
    AU_TRY(au_model_ports(model, 1, ports, &count));
    AU_TRY(au_model_random_inputs(model, ports, count, inputs));
    AU_TRY(au_model_predict(model, inputs, count, &(au_tensor *){NULL}));
    double each = 0;
    double batch = fmin(au_config_real(&model->config, "train.batch_size"), model->examples);
    for (int i = 0; i < tape->count; i++) {
        const au_tensor *t = &((const au_node *)tape->nodes.items[i])->out;
        if (!t->base && au_size(t, 0) == 1) each += (double)t->count * sizeof(float) * fmax(model->items, 1);
    }
    au_tape_clear(tape);
    if (au_stock_feature_rate(model) > 0 && batch > 1) AU_TRY(check_batch_axis(model));
    double needed = (double)model->engine->bytes + each * batch;
    if (tape->device->is_gpu && merges) merge_passes(model, each * batch);
    if (tape->device->is_gpu || needed <= au_memory_limit()) return AU_OK;
    return au_fail("a batch of %.0f needs about %.1f GB to train, and this machine has %.1f GB; lower train.batch_size "
                   "and raise train.accumulate",
                   batch, needed / 1e9, au_memory_limit() / 1e9);
}
