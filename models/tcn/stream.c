/* The network as an audio callback needs it. The tape's kernels start threads, which locks and allocates, so this
 * repeats the forward pass on one thread, with each layer's past kept from call to call. A test holds the two equal. */
#include "data/propagation.h"
#include "kernels/formulas.h"
#include "models/tcn/tcn.h"

#include <string.h>

typedef struct {
    int in, out;
    float *weight, *bias; /* [in, out]; [out] or NULL */
} layer;

typedef struct {
    layer mix, adaptor, generator, residual, skip;
    float *fixed_filter; /* [filter_rows, channels], if no filter is generated */
    float slopes[2];
    int dilation;
    au_history past; /* [frames, channels], of what the hyperconvolution reads */
} block;

typedef struct {
    au_tcn sizes; /* its tensors are not used */
    __typeof__(((au_kernels *)0)->product) product;
    int frames; /* for each pose */
    layer encoder, bottleneck, pose_bottleneck, mask, decoder;
    float encoder_slope, mask_slope;
    block blocks[AU_TCN_MAX_BLOCKS];
    au_propagation propagation;
    au_history input, output;
    float *encoded, *scaled, *x, *y, *skips, *hidden, *filter, *masks, *pieces, *code;
} stream;

static void apply(const stream *s, const layer *l, int rows, const float *x, float *y, bool add) {
    s->product(rows, l->in, l->out, x, l->in, l->weight, y, add);
    if (l->bias) {
        for (long row = 0; row < rows; row++) {
#pragma omp simd
            for (int o = 0; o < l->out; o++) y[row * l->out + o] += l->bias[o];
        }
    }
}

AU_VECTORISED static void prelu(float *x, long count, float slope) {
#pragma omp simd
    for (long i = 0; i < count; i++) x[i] *= au_leaky_slope(x[i], slope);
}

AU_VECTORISED static void hyperconvolve(const stream *s, const block *b, const float *newest) {
    const au_tcn *t = &s->sizes;
    const float *filter = b->fixed_filter ? b->fixed_filter : s->filter;
    long c = t->channels;
    long reads = (t->filter_rows - 1) / t->hyper_taps;
    for (long f = 0; f < s->frames; f++)
        memcpy(s->y + f * c, filter + (t->filter_rows - 1) * c, (size_t)c * sizeof(float));
    for (int tap = 0; tap < t->hyper_taps; tap++) {
        const float *x = newest - c * (t->hyper_taps - 1 - tap) * b->dilation;
        const float *w = filter + tap * reads * c;
        if (reads > 1) s->product(s->frames, (int)c, (int)c, x, c, w, s->y, true);
        if (reads == 1) {
            for (long f = 0; f < s->frames; f++) {
#pragma omp simd
                for (long i = 0; i < c; i++) s->y[f * c + i] += w[i] * x[f * c + i];
            }
        }
    }
}

static void find_masks(const stream *s, const float *code) {
    const au_tcn *t = &s->sizes;
    long size = (long)s->frames * t->channels;
    for (long i = 0; i < (long)s->frames * t->bases; i++) s->scaled[i] = t->input_gain * s->encoded[i];
    apply(s, &s->bottleneck, s->frames, s->scaled, s->x, false);
    if (t->concatenates) {
        for (long f = 0; f < s->frames; f++) apply(s, &s->pose_bottleneck, 1, code, s->x + f * t->channels, true);
    }
    for (const block *b = s->blocks; b < s->blocks + t->block_count; b++) {
        if (!b->fixed_filter) {
            apply(s, &b->adaptor, 1, code, s->hidden, false);
            prelu(s->hidden, t->units, 0);
            apply(s, &b->generator, 1, s->hidden, s->filter, false);
        }
        float *mixed = au_history_advance(&b->past);
        apply(s, &b->mix, s->frames, s->x, mixed, false);
        prelu(mixed, size, b->slopes[0]);
        hyperconvolve(s, b, mixed);
        prelu(s->y, size, b->slopes[1]);
        if (b->residual.weight) apply(s, &b->residual, s->frames, s->y, s->x, true);
        apply(s, &b->skip, s->frames, s->y, s->skips, b > s->blocks);
    }
    prelu(s->skips, size, s->mask_slope);
    apply(s, &s->mask, s->frames, s->skips, s->masks, false);
}

static void run(void *state, const float *mono, const au_relative_pose *relative_pose, float *stereo) {
    stream *s = state;
    const au_tcn *t = &s->sizes;
    float *newest = au_history_advance(&s->input);
    if (t->propagates)
        au_propagate(&s->propagation, mono, relative_pose->distance, newest);
    else
        memcpy(newest, mono, (size_t)t->samples_per_pose * sizeof(float));
    s->product(s->frames, t->taps, t->bases, s->input.samples, t->stride, s->encoder.weight, s->encoded, false);
    prelu(s->encoded, (long)s->frames * t->bases, s->encoder_slope);
    au_tcn_encode_pose(t, relative_pose, s->code);
    find_masks(s, s->code);
    for (long row = 0; row < 2L * s->frames; row++) {
#pragma omp simd
        for (int i = 0; i < t->bases; i++) s->masks[row * t->bases + i] *= s->encoded[row / 2 * t->bases + i];
    }
    apply(s, &s->decoder, 2 * s->frames, s->masks, s->pieces, false);
    memset(au_history_advance(&s->output), 0, 2 * (size_t)t->samples_per_pose * sizeof(float));
    for (long row = 0; row < 2L * s->frames; row++) {
        for (int n = 0; n < t->taps; n++)
            s->output.samples[2 * (row / 2 * t->stride + n) + row % 2] += s->pieces[row * t->taps + n];
    }
    memcpy(stereo, s->output.samples, 2 * (size_t)t->samples_per_pose * sizeof(float));
}

static void clear(void *state) {
    stream *s = state;
    au_propagation_clear(&s->propagation);
    au_history_clear(&s->input);
    au_history_clear(&s->output);
    for (int i = 0; i < s->sizes.block_count; i++) au_history_clear(&s->blocks[i].past);
}

/* With `transpose` the source's weight is [out, in]. */
static au_status copy_layer(au_model *model, au_arena *arena, au_layer source, bool transpose, layer *l) {
    AU_NEED(source.weight);
    *l = (layer){au_size(source.weight, transpose), au_size(source.weight, !transpose)};
    AU_ALLOC(arena, l->weight, source.weight->count);
    if (source.bias) AU_ALLOC(arena, l->bias, l->out);
    if (source.bias) AU_TRY(au_read(model->tape, source.bias, l->bias));
    au_tensor *matrix =
        transpose ? au_transpose(model->tape, au_reshape(model->tape, source.weight, AU_SHAPE(1, l->out, l->in)))
                  : source.weight;
    return au_model_finish(model, matrix, l->weight);
}

/* A convolution's weight [out, taps, in] and its bias, in the layout of a generated filter. */
static au_status copy_fixed_filter(au_model *model, au_arena *arena, au_layer conv, float **filter) {
    int out = au_size(conv.weight, 0);
    AU_ALLOC(arena, *filter, conv.weight->count + out);
    AU_TRY(au_read(model->tape, conv.bias, *filter + conv.weight->count));
    au_tensor *rows = au_reshape(model->tape, conv.weight, AU_SHAPE(1, out, -1));
    return au_model_finish(model, au_transpose(model->tape, rows), *filter);
}

static au_status copy_block(au_model *model, au_arena *arena, const au_tcn_block *from, int frames, block *b) {
    const au_tcn *t = model->state;
    AU_TRY(copy_layer(model, arena, from->mix, true, &b->mix));
    if (t->concatenates) {
        AU_TRY(copy_fixed_filter(model, arena, from->conv, &b->fixed_filter));
    } else {
        AU_TRY(copy_layer(model, arena, from->adaptor, true, &b->adaptor));
        AU_TRY(copy_layer(model, arena, from->generator, true, &b->generator));
    }
    AU_TRY(copy_layer(model, arena, from->skip, true, &b->skip));
    if (from->residual.weight) AU_TRY(copy_layer(model, arena, from->residual, true, &b->residual));
    for (int i = 0; i < 2; i++) AU_TRY(au_read(model->tape, from->slopes[i], &b->slopes[i]));
    b->dilation = from->dilation;
    return au_history_open(arena, frames * t->channels, (t->hyper_taps - 1) * b->dilation * t->channels, &b->past);
}

au_status au_tcn_open_renderer(au_model *model, au_arena *arena, au_renderer *renderer) {
    const au_tcn *t = model->state;
    AU_NEW(arena, stream, s, 1);
    s->sizes = *t;
    s->frames = t->samples_per_pose / t->stride;
    s->product = model->engine->device->kernels->product;
    if (!s->product) return au_fail("%s cannot stream; rendering needs the CPU's kernels", model->engine->device->name);
    model->tape->recording = model->tape->training = false;
    AU_TRY(copy_layer(model, arena, (au_layer){au_tcn_filters(model, false)}, true, &s->encoder));
    AU_TRY(copy_layer(model, arena, (au_layer){au_tcn_filters(model, true)}, false, &s->decoder));
    AU_TRY(copy_layer(model, arena, t->bottleneck, true, &s->bottleneck));
    if (t->concatenates) AU_TRY(copy_layer(model, arena, t->pose_bottleneck, true, &s->pose_bottleneck));
    AU_TRY(copy_layer(model, arena, t->mask, true, &s->mask));
    AU_TRY(au_read(model->tape, t->encoder_slope, &s->encoder_slope));
    AU_TRY(au_read(model->tape, t->mask_slope, &s->mask_slope));
    for (int i = 0; i < t->block_count; i++) AU_TRY(copy_block(model, arena, &t->blocks[i], s->frames, &s->blocks[i]));

    int overlap = t->taps - t->stride;
    AU_TRY(au_propagation_open(arena, t->rate, &s->propagation));
    AU_TRY(au_history_open(arena, t->samples_per_pose, overlap, &s->input));
    AU_TRY(au_history_open(arena, 2 * t->samples_per_pose, 2 * overlap, &s->output));
    const struct {
        float **memory;
        int width;
    } buffers[] = {{&s->encoded, t->bases},  {&s->scaled, t->bases},    {&s->x, t->channels},     {&s->y, t->channels},
                   {&s->skips, t->channels}, {&s->masks, 2 * t->bases}, {&s->pieces, 2 * t->taps}};
    for (int i = 0; i < AU_COUNT(buffers); i++) AU_ALLOC(arena, *buffers[i].memory, (long)s->frames * buffers[i].width);
    AU_ALLOC(arena, s->hidden, t->units);
    AU_ALLOC(arena, s->code, t->code);
    AU_TRY(au_even_directions(arena, t->cells.count, &s->sizes.cells));
    AU_ALLOC(arena, s->filter, (long)t->filter_rows * t->channels);
    *renderer = (au_renderer){t->rate, t->samples_per_pose, t->latency, s, run, clear};
    return AU_OK;
}
