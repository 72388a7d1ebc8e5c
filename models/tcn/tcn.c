/* The TCN's config keys and its entry in the table of models. Defaults are the paper's. */
#include "models/tcn/tcn.h"

#include "nn/losses.h"

// clang-format off
static const au_key KEYS[] = {
    AU_INT_KEY("tcn.bases", 512, 4, 8192, "Filters of the encoder and of the decoder"),
    AU_INT_KEY("tcn.taps", 40, 2, 4096, "Length of those filters, in samples"),
    AU_INT_KEY("tcn.stride", 10, 1, 1600, "Samples from frame to frame; it must divide those from pose to pose"),
    AU_INT_KEY("tcn.latency", -1, -1, 4096, "Samples by which the output is late. A smaller value leaves more room for a response's tail. With -1, or a value beyond the taps, it is taps - stride"),
    AU_FLAG_KEY("tcn.quadrature", false, "Start half of the decoder's filters 90 degrees from the encoder's, so that masks can shift phase"),
    AU_FLAG_KEY("tcn.learn_bases", true, "Train the encoder's and the decoder's filters; false keeps the Fourier basis"),
    AU_CHOICE_KEY("tcn.conditioning", "hyper", "hyper|concatenate", "The pose generates each block's filter, or is concatenated to the masking network's input"),
    AU_REAL_KEY("tcn.past_tap_scale", 1, 0, 1, "Factor on the initial weights of the blocks' taps that read past frames"),
    AU_INT_KEY("tcn.channels", 128, 1, 4096, "Channels of the residual blocks"),
    AU_INT_KEY("tcn.stacks", 3, 1, 8, "Stacks of blocks"),
    AU_INT_KEY("tcn.layers", 8, 1, 12, "Blocks in a stack; the dilation doubles with each"),
    AU_CHOICE_KEY("tcn.hyperconvolution", "depthwise", "depthwise|dense", "Whether the generated filters mix channels"),
    AU_INT_KEY("tcn.hyper_taps", 4, 1, 32, "Length of the generated filters, in frames"),
    AU_INT_KEY("tcn.adaptor_units", 32, 1, 4096, "Hidden units of the network that generates the filters"),
    AU_INT_KEY("tcn.direction_order", 0, 0, AU_TCN_MAX_ORDER, "Condition on the direction alone, as harmonics up to this order; 0 for the whole pose"),
    AU_INT_KEY("tcn.direction_cells", 0, 0, 100000, "Add to the condition the direction's nearness to this many points of the sphere, so that fine detail can be learned"),
    AU_FLAG_KEY("tcn.propagation", true, "Apply the travel time and the loss with distance before the network"),
    AU_REAL_KEY("tcn.input_gain", 1, 0, 1000, "Gain on the audio that the masking network hears"),
    AU_INT_KEY("loss.longest_fft", 2048, 128, 16384, "Size of the loss's longest FFT. The loss also takes a half, a quarter and an eighth of it"),
    AU_INT_KEY("loss.skip_samples", 0, 0, 1e6, "Samples at the start of an example that neither the loss nor validation reads, since they depend on earlier sound"),
    AU_INT_KEY("data.sample_rate", 48000, 12000, 192000, "Sample rate in Hz, which must be a multiple of 120"),
    AU_INT_KEY("data.poses", 20, 1, 1200, "Length of an example, at 120 poses a second"),
    AU_INT_KEY("data.scenes", 19600, 1, 1e8, "New scenes in each epoch"),
    AU_INT_KEY("data.val_examples", 128, 1, 10000, "Examples that validation scores"),
    AU_REAL_KEY("data.nearest", 0.6, AU_NEAREST_SOURCE, 8, "Least distance of a scene's source, in metres"),
    AU_REAL_KEY("data.farthest", 3, AU_NEAREST_SOURCE, 8, "Greatest distance of a scene's source, in metres"),
    AU_REAL_KEY("data.background_db", -120, -120, 20, "Noise in a scene's ears, relative to the source; -120 for none"),
    AU_TEXT_KEY("data.audio", "", "An audio file or a folder of them, which scenes play in place of noise"),
    AU_REAL_KEY("data.audio_share", 1, 0, 1, "Share of the scenes that play data.audio"),
    AU_REAL_KEY("data.speech_shaped_share", 0, 0, 1, "Share of the noises that have the long-term spectrum of speech"),
    AU_REAL_KEY("data.voiced_share", 0, 0, 1, "Share of the speech-shaped noises that also have the harmonics of a voice"),
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_tcn, t, 1);
    model->state = t;
    *t = (au_tcn){.rate = au_config_int(c, "data.sample_rate"),
                  .bases = au_config_int(c, "tcn.bases"),
                  .taps = au_config_int(c, "tcn.taps"),
                  .stride = au_config_int(c, "tcn.stride"),
                  .channels = au_config_int(c, "tcn.channels"),
                  .hyper_taps = au_config_int(c, "tcn.hyper_taps"),
                  .units = au_config_int(c, "tcn.adaptor_units"),
                  .order = au_config_int(c, "tcn.direction_order"),
                  .block_count = au_config_int(c, "tcn.stacks") * au_config_int(c, "tcn.layers"),
                  .propagates = au_config_flag(c, "tcn.propagation"),
                  .quadrature = au_config_flag(c, "tcn.quadrature"),
                  .concatenates = au_config_is(c, "tcn.conditioning", "concatenate"),
                  .skipped = au_config_int(c, "loss.skip_samples"),
                  .input_gain = (float)au_config_real(c, "tcn.input_gain"),
                  .poses = au_config_int(c, "data.poses")};
    t->samples_per_pose = t->rate / AU_POSE_RATE;
    model->items = t->poses;
    model->examples_are_independent = true;
    int latency = au_config_int(c, "tcn.latency");
    t->latency = latency < 0 || latency >= t->taps ? t->taps - t->stride : latency;
    AU_TRY(au_even_directions(model->arena, au_config_int(c, "tcn.direction_cells"), &t->cells));
    t->code = (t->order ? (t->order + 1) * (t->order + 1) : AU_POSE_CODE) + t->cells.count;
    t->filter_rows = t->hyper_taps * (au_config_is(c, "tcn.hyperconvolution", "dense") ? t->channels : 1) + 1;
    int longest = au_config_int(c, "loss.longest_fft");
    if (t->rate % AU_POSE_RATE) return au_config_error(c, "data.sample_rate", "a multiple of 120");
    if (t->samples_per_pose % t->stride)
        return au_config_error(
            c, "tcn.stride", au_format(model->arena, "a divisor of the %d samples between poses", t->samples_per_pose));
    if (t->taps < t->stride || t->taps >= t->poses * t->samples_per_pose)
        return au_config_error(c, "tcn.taps", "at least tcn.stride, and less than an example");
    if (t->skipped >= t->poses * t->samples_per_pose)
        return au_config_error(c, "loss.skip_samples",
                               au_format(model->arena, "less than an example's %d", t->poses * t->samples_per_pose));
    if (longest & (longest - 1)) return au_config_error(c, "loss.longest_fft", "a power of 2");
    return au_tcn_declare(model);
}

/* [batch, samples, 2] without its first loss.skip_samples. */
static au_tensor *scored_part(au_model *model, au_tensor *binaural) {
    int skipped = ((const au_tcn *)model->state)->skipped;
    if (!binaural || !skipped) return binaural;
    return au_slice(model->tape, binaural, 1, skipped, au_size(binaural, 1) - skipped);
}

/* inputs: the mono sound, the poses' codes and the target. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    enum { SCALES = 4 }; /* the paper's FFT sizes: 2048, 1024, 512 and 256 */
    au_tensor *estimate = scored_part(model, au_tcn_forward(model, inputs));
    au_tensor *target = scored_part(model, inputs[2]);
    return au_stft_loss(model->tape, estimate, target, au_config_int(&model->config, "loss.longest_fft"), SCALES);
}

static int ports(const au_model *model, int size, au_port *list) {
    const au_tcn *t = model->state;
    list[0] = (au_port){"mono", AU_SHAPE(size, size * t->samples_per_pose, 1), {"batch", "samples"}};
    list[1] = (au_port){"pose_code", AU_SHAPE(size, size, t->code), {"batch", "poses"}};
    list[2] = (au_port){"binaural", AU_SHAPE(size, size * t->samples_per_pose, 2), {"batch", "samples"}};
    return 2;
}

static au_status describe(au_model *model, cJSON *json) {
    const au_tcn *t = model->state;
    cJSON_AddNumberToObject(json, "sample_rate", t->rate);
    cJSON_AddNumberToObject(json, "samples_per_pose", t->samples_per_pose);
    cJSON_AddNumberToObject(json, "latency_samples", t->latency);
    cJSON_AddNumberToObject(json, "frame_samples", t->taps);
    cJSON_AddNumberToObject(json, "frame_stride", t->stride);
    int frames = 0;
    for (int i = 0; i < t->block_count; i++) frames += (t->hyper_taps - 1) * t->blocks[i].dilation;
    cJSON_AddNumberToObject(json, "history_samples", frames * t->stride + 2 * (t->taps - t->stride));
    cJSON_AddNumberToObject(json, "direction_cells", t->cells.count);
    cJSON_AddNumberToObject(json, "direction_order", t->order);
    cJSON_AddBoolToObject(json, "propagation", t->propagates);
    return AU_OK;
}

const au_model_type au_tcn_type = {
    .name = "tcn",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .inference_prefix = "",
    .score_name = "val_error_db",
    .score_label = "Validation error, dB (minus the SNR)",
    .build = build,
    .load_data = au_tcn_load_data,
    .prepare = au_tcn_prepare,
    .train_step = au_tcn_train_step,
    .loss = loss,
    .validate = au_tcn_validate,
    .baselines = au_tcn_baselines,
    .open_renderer = au_tcn_open_renderer,
    .ports = ports,
    .predict = au_tcn_forward,
    .describe = describe,
    .plot = au_tcn_plot,
};
