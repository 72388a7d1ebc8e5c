/* A plug-in for the tests: a small upsampler, into which a config key puts one of a researcher's usual slips, or one
 * thing that it may rightly do. A line that a message must name ends with the slip's name. */
#include "models/plugin.h"
#include "models/upsampler.h"
#include "nn/losses.h"

#include <stdlib.h>
#include <string.h>

enum { BINS = 8, WIDTH = 2 * BINS, KNOWN = 5, WANTED = 7, LISTENERS = 16 };

static const au_key KEYS[] = {
    AU_TEXT_KEY("slips.slip", "", "What it does differently"),
    AU_REAL_KEY("slips.gain", 0.5, 0, 1, "A fraction"),
    AU_AUGMENTATION_KEYS,
#ifdef OWN_FREEZE_KEY
    AU_FLAG_KEY("train.freeze", true, "A key that it had before every model did"),
#endif
    {0},
};

typedef struct {
    au_upsampler upsampler;
    au_layer embedding, norm, head, unused, undeclared, itd;
    au_recurrent_layer lstm[2], gru[2];
    au_tensor *token, *slopes, *table, *decay;
} network;

/* The variable SLIP stands for an edit of the source, of which the config knows nothing. */
static bool is(const au_model *model, const char *slip) {
    const char *edit = getenv("SLIP");
    return !strcmp(edit ? edit : au_config_text(&model->config, "slips.slip"), slip);
}

static void declare_for_new_ops(au_params *params, network *n) {
    for (int i = 0; i < 2; i++) {
        n->lstm[i] = au_lstm_new(params, WIDTH, WIDTH / 2, "lstm%d", i);
        n->gru[i] = au_gru_new(params, WIDTH, WIDTH / 2, "gru%d", i);
    }
    n->token = au_parameter(params, AU_SHAPE(1, 1, WIDTH), (au_initialiser){AU_NORMAL, 1}, "token");
    n->slopes = au_parameter(params, AU_SHAPE(WIDTH), (au_initialiser){AU_NORMAL, 1}, "slopes");
}

static au_status build(au_model *model) {
    AU_NEW(model->arena, network, n, 1);
    au_params *params = &model->params;
    if (!is(model, "no_state")) model->state = n;
    model->layout = "cube5";
    n->upsampler = (au_upsampler){.features = {48000, BINS}, .known = KNOWN, .wanted = WANTED};
    n->embedding = au_linear_new(params, 3, WIDTH, "embedding");
    n->norm = au_layer_norm_new(params, WIDTH, "norm");
    n->head = au_linear_new(params, WIDTH, WIDTH, "%s", is(model, "one_name") ? "embedding" : "head");
    if (is(model, "kilohertz")) n->upsampler.features.rate = 44.1;
    if (is(model, "other_rate")) n->upsampler.features.rate = 32000;
    if (is(model, "unused")) n->unused = au_linear_new(params, 3, 3, "unused");
    if (is(model, "name_of_a_layer")) au_parameter(params, AU_SHAPE(1), (au_initialiser){0}, "head");
    if (is(model, "name_with_no_end")) au_parameter(params, AU_SHAPE(1), (au_initialiser){0}, "head/");
    if (is(model, "nan_buffer")) au_buffer(params, AU_SHAPE(1), (au_initialiser){AU_CONSTANT, NAN}, "statistics");
    if (is(model, "new_ops")) declare_for_new_ops(params, n);
    if (is(model, "late_nan"))
        n->decay = au_parameter(params, AU_SHAPE(1), (au_initialiser){AU_CONSTANT, 0.095f}, "decay");
    if (is(model, "listeners"))
        n->table = au_parameter(params, AU_SHAPE(1 + LISTENERS, WIDTH), (au_initialiser){0}, "table");
    if (is(model, "itd")) {
        n->upsampler.reads_itd = true;
        n->upsampler.predicts_itd = true;
        n->itd = au_layer_new(params, AU_SHAPE(1, 3), 0, AU_ZEROS, "itd");
    }
    return AU_OK;
}

static au_status prepare(au_model *model, bool fresh) {
    double rate = au_config_real(&model->config, "optimiser.learning_rate");
    if (is(model, "no_optimiser")) return AU_OK;
    if (is(model, "no_reason")) return AU_FAILED;
    if (is(model, "wrong_prefix")) return au_model_add_optimiser(model, "embeding", rate);
    if (is(model, "one_group")) return au_model_add_optimiser(model, "head", rate);
    if (is(model, "ignored_prefix")) (void)au_model_add_optimiser(model, "embeding", rate);
    if (is(model, "own_clip")) {
        AU_TRY(au_model_add_optimiser(model, "head", rate));
        model->optimisers[0].options.clip = 1;
    }
    if (!is(model, "groups")) return au_model_optimise_all(model, fresh);
    AU_TRY(au_model_add_optimiser(model, "", rate));
    AU_TRY(au_model_add_optimiser(model, "head/", 2 * rate));
    AU_TRY(au_model_add_optimiser(model, "head/bias", 0));
    return au_model_add_optimiser(model, "norm/", 3 * rate);
}

/* y = x, with twice the right gradient. */
static au_status wrong_backward(au_tape *tape, au_node *node) {
    au_gradient dx;
    AU_TRY(au_gradient_of(tape, node->in[0], &dx));
    AU_RUN(tape->device, unary, (au_unary){AU_AFFINE, 2, 0}, node->out.count, node->out.grad, dx.data, dx.add);
    return AU_OK;
}

static au_tensor *own_op(au_tape *tape, au_tensor *x) {
    au_node *node = x ? au_node_new(tape, x->shape, wrong_backward, AU_INPUTS(x)) : NULL;
    if (!node) return NULL;
    AU_RUN(tape->device, copy, 1, x->count, x->data, 0, node->out.data, 0, false);
    return &node->out;
}

/* x: [batch, wanted, WIDTH], measured: [batch, known, WIDTH] */
static au_tensor *run_new_ops(au_tape *tape, const network *n, au_tensor *x, au_tensor *measured) {
    int batch = au_size(x, 0);
    x = au_concat(tape, au_lstm(tape, x, n->lstm[0], false), au_lstm(tape, x, n->lstm[1], true), -1);
    x = au_concat(tape, au_gru(tape, x, n->gru[0], false), au_gru(tape, x, n->gru[1], true), -1);
    x = au_prelu(tape, au_group_norm(tape, x, 4, n->norm.weight, n->norm.bias), n->slopes);
    au_pooling_options same = {{3, 3}, {1, 1}, {1, 1}};
    x = au_add(tape, au_max_pool1d(tape, x, same), au_avg_pool1d(tape, x, same));
    au_tensor *image = au_reshape(tape, x, AU_SHAPE(batch, -1, 4, 4));
    image = au_add(tape, au_max_pool2d(tape, image, same), au_avg_pool2d(tape, image, same));
    x = au_reshape(tape, au_transpose(tape, au_transpose(tape, image)), AU_SHAPE(batch, -1, WIDTH));
    au_tensor *token = au_expand(tape, n->token, AU_SHAPE(batch, -1, -1));
    au_tensor *keys = au_cat(tape, (au_tensor *[]){token, au_topk(tape, measured, 1, 3), measured, token, token}, 5, 1);
    au_tensor *parts[4];
    au_chunk(tape, au_log_softmax(tape, x, -1), -1, 4, parts);
    au_split_with_sizes(tape, au_concat(tape, parts[0], parts[1], -1), -1, 2, (int[]){3, 5}, parts);
    x = au_add(tape, x, au_cat(tape, (au_tensor *[]){parts[3], parts[1], parts[2], parts[0]}, 4, -1));
    au_tensor *summary = au_mean(tape, keys, 1);
    x = au_where(tape, au_greater(tape, x, summary), au_clamp(tape, x, -1, INFINITY), au_add(tape, x, summary));
    x = au_add(tape, x, au_equal(tape, au_relu(tape, x), x));
    return au_add(tape, x, au_affine(tape, au_randn_like(tape, x), 1e-7f, 0));
}

/* The mean of the measurements, in the ways that tie a graph to its sizes. */
static au_tensor *summarise(au_model *model, au_tensor *measured) {
    AU_SCOPE(scope);
    au_tape *tape = model->tape;
    int batch = au_size(measured, 0);
    int known = au_size(measured, 1);
    au_tensor *sum = au_sum(tape, measured, 1);
    if (is(model, "divided")) return au_affine(tape, sum, 1 / (float)known, 1 / sqrtf((float)known));
    if (is(model, "by_logarithm")) return au_affine(tape, sum, logf((float)known), 0); /* by_logarithm */
    if (is(model, "last")) return au_slice(tape, measured, 1, known - 1, 1);
    if (is(model, "loop")) {
        for (int i = 0; i < known; i++) sum = au_add(tape, sum, au_slice(tape, measured, 1, i, 1));
        return sum;
    }
    if (is(model, "zeros")) {
        au_tensor *zeros =
            au_input(tape, AU_SHAPE(batch, 1, WIDTH), au_alloc(&scope, (size_t)batch * WIDTH, sizeof(float)));
        return au_mean(tape, au_concat(tape, zeros, measured, 1), 1);
    }
    if (is(model, "at_most")) return au_mean(tape, au_topk(tape, measured, 1, AU_MIN(known, 64)), 1);
    if (is(model, "at_least")) return au_affine(tape, sum, 1 / (float)AU_MAX(known, 4), 0);
    if (is(model, "single") && batch == 1) return au_tanh(tape, sum);
    if (is(model, "read_peak") || is(model, "read_only")) {
        float peak = 0;
        if (au_read(tape, au_mean_all(tape, au_abs(tape, measured)), &peak) != AU_OK) return NULL;
        return au_affine(tape, sum, is(model, "read_only") ? 1 : 1 / fmaxf(1, peak), 0);
    }
    if (is(model, "read_back")) {
        float mean = 0;
        return au_read(tape, au_mean_all(tape, measured), &mean) == AU_OK ? au_affine(tape, sum, 1, mean) : NULL;
    }
    return au_mean(tape, measured, 1);
}

static au_tensor *make_mistake(au_model *model, au_tensor *const *inputs, au_tensor *x) {
    const network *n = model->state;
    au_tape *tape = model->tape;
    if (is(model, "bias")) {
        au_tensor *bias = au_matmul(tape, x, inputs[0]); /* bias */
        return au_attention(tape, x, x, x, 1, bias, NULL);
    }
    if (is(model, "scale")) return au_layer_norm(tape, x, au_add(tape, n->norm.weight, inputs[2]), NULL); /* scale */
    if (is(model, "ignored")) au_sum(tape, x, 7);                                                         /* ignored */
    if (is(model, "undeclared")) return au_linear_layer(tape, n->undeclared, x);                  /* undeclared */
    if (is(model, "target")) return au_add(tape, x, inputs[3]);                                   /* target */
    if (is(model, "size")) return au_slice(tape, x, 1, 0, 9 / au_size(au_matmul(tape, x, x), 1)); /* size */
    if (is(model, "size_of_null")) return au_affine(tape, x, 1, (float)au_size(inputs[3], 1));    /* size_of_null */
    if (is(model, "shape_of_null")) return au_reshape(tape, x, au_matmul(tape, x, x)->shape);     /* shape_of_null */
    if (is(model, "logarithm")) return au_log(tape, x);                                           /* logarithm */
    if (is(model, "nan_gradient")) { /* the logarithm of a denormal is finite, but its slope is not */
        au_tensor *tiny = au_affine(tape, au_sigmoid(tape, x), 1e-40f, 0);
        return au_add(tape, x, au_log(tape, tiny)); /* nan_gradient */
    }
    if (is(model, "masked_nan"))
        return au_where(tape, au_greater(tape, x, au_affine(tape, x, 0, 0)), au_log(tape, x), x);
    if (is(model, "percent")) return au_dropout(tape, x, 50); /* percent */
    if (is(model, "whole_number")) return au_affine(tape, x, (float)au_config_int(&model->config, "slips.gain"), 0);
    if (is(model, "dead")) return au_affine(tape, x, 0, 0);
    if (is(model, "own_op")) return own_op(tape, x);
    if (is(model, "print")) return au_print(tape, "hidden", x);
    return x;
}

/* The ITD is learned as a multiple of the direction's y. The known ones only nudge it. */
static au_tensor *predict_itd(au_tape *tape, const network *n, au_tensor *const *inputs) {
    au_tensor *known = au_mean(tape, au_abs(tape, au_slice(tape, inputs[1], -1, WIDTH, 1)), 1);
    return au_multiply(tape, au_linear_layer(tape, n->itd, inputs[2]), au_affine(tape, known, 0.1f, 1));
}

static au_tensor *predict(au_model *model, au_tensor *const *inputs) {
    const network *n = model->state;
    au_tape *tape = model->tape;
    au_tensor *measured = au_slice(tape, inputs[1], -1, 0, WIDTH);
    au_tensor *x = make_mistake(model, inputs, au_linear_layer(tape, n->embedding, inputs[2]));
    if (is(model, "flattened")) {
        x = au_tanh(tape, au_reshape(tape, x, AU_SHAPE(-1, WIDTH)));
        x = au_reshape(tape, x, AU_SHAPE(au_size(inputs[2], 0), -1, WIDTH));
    }
    if (is(model, "new_ops")) x = run_new_ops(tape, n, x, measured);
    if (is(model, "listeners")) {
        au_tensor *own =
            au_index_select(tape, n->table, 0, au_affine(tape, au_upsampler_listeners(model, inputs), 1, 1));
        x = au_add(tape, x, au_reshape(tape, own, AU_SHAPE(-1, 1, WIDTH)));
    }
    x = au_linear_layer(tape, n->head, au_layer_norm(tape, x, n->norm.weight, n->norm.bias));
    x = au_add(tape, x, summarise(model, measured));
    if (is(model, "one_item")) x = au_mean(tape, x, 0);
    return is(model, "itd") ? au_concat(tape, x, predict_itd(tape, n, inputs), -1) : x;
}

static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    const network *n = model->state;
    au_tape *tape = model->tape;
    au_tensor *error = au_distance_loss(tape, AU_ABSOLUTE_ERROR, predict(model, inputs), inputs[3]);
    if (!is(model, "late_nan")) return error;
    /* Adam lowers `decay` by its rate at each update, until it is negative. */
    au_tensor *root = au_sqrt(tape, au_detach(tape, n->decay), 0); /* late_nan */
    return au_add(tape, au_add(tape, error, n->decay), root);
}

static const au_model_type SLIPS = {
    .name = "slips",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .build = build,
    .prepare = prepare,
    .loss = loss,
    .predict = predict,
    AU_UPSAMPLER_CALLBACKS,
};

AU_PLUGIN(&SLIPS)
