/* The PINN's config keys and its entry in the table of models. */
#include "models/pinn/pinn.h"

// clang-format off
static const au_key KEYS[] = {
    AU_TEXT_KEY("pinn.grid", "", "The wanted directions, for the physics loss: a layout; empty for pinn.points over the whole sphere"),
    AU_INT_KEY("pinn.points", 1000, 1, 200000, "Evenly spread directions that stand in for an empty pinn.grid"),
    AU_INT_KEY("pinn.steps", 1000, 1, 1e6, "Steps in an epoch; each sees every point"),
    AU_INT_KEY("pinn.depth", 3, 1, 16, "Hidden layers"),
    AU_INT_KEY("pinn.width", 0, 0, 256, "Units in each hidden layer; 0 for the paper's rule, which follows the frequency"),
    AU_REAL_KEY("pinn.width_factor", 1, 0.1, 16, "Multiplies the width that the rule gives"),
    AU_REAL_KEY("pinn.physics_weight", 1, 0, 1e6, "Weight of the Helmholtz residual; 0 for a plain network"),
    AU_INT_KEY("pinn.restarts", 5, 1, 64, "Networks that start from other weights, for each part"),
    AU_INT_KEY("pinn.keep", 1, 1, 64, "How many restarts to keep, by the lowest training loss. Their mean is the prediction"),
    AU_REAL_KEY("pinn.race", 1, 0, 1, "Fraction of the run after which only the kept restarts go on"),
    AU_REAL_KEY("pinn.wave_scale", 0, 0, 100, "Multiply the input by this times the wave number; 0 leaves it in metres"),
    AU_FLAG_KEY("pinn.align", false, "Take a spherical head's delay out before the fit, and put it back after"),
    AU_FLAG_KEY("pinn.minimum_phase", false, "Of two ears' impulse responses, fit the minimum-phase part, and interpolate each one's own delay; pinn.align then has no effect"),
    AU_REAL_KEY("pinn.minimum_phase_scale", 0.2, 0.01, 100, "With pinn.minimum_phase, the radius of the input's coordinates. It replaces pinn.wave_scale, since a minimum-phase field does not wind with the wave number"),
    AU_INT_KEY("pinn.minimum_phase_steps", 15, 1, 1e6, "With pinn.minimum_phase, the limit on pinn.steps. Such a field is smooth, so a closer fit would follow the measurements' noise"),
    AU_REAL_KEY("pinn.overlap", 0, 0, 90, "Degrees by which each half's points reach past the median plane"),
    AU_REAL_KEY("pinn.lowest_hz", 0, 0, 384000, "Lower frequencies go to regularised spherical harmonics"),
    AU_REAL_KEY("pinn.highest_hz", 20000, 1, 384000, "Higher frequencies go to regularised spherical harmonics"),
    AU_REAL_KEY("pinn.sh_regularisation", 1e-6, 1e-12, 1000, "Regularisation of the spherical harmonics"),
    AU_FLAG_KEY("pinn.cross_validate", false, "Choose that regularisation by leaving the known directions out in turn, and lower pinn.lowest_hz to where the harmonics begin to fail"),
    AU_INT_KEY("fitted.frequencies", 7, 1, 8193, "Frequencies that have networks; training sets this from the data"),
    AU_INT_KEY("fitted.ears", 1, 1, 2, "Receivers; training sets this from the data"),
    AU_INT_KEY("fitted.delays", 0, 0, AU_PINN_MAX_DELAYS, "Directions whose delays are kept for pinn.minimum_phase; training sets this from the data"),
    AU_INT_KEY("fitted.width", 15, 1, 256, "Width of the widest network; training sets this from the data"),
    {0},
};
// clang-format on

static au_status build(au_model *model) {
    const au_config *c = &model->config;
    AU_NEW(model->arena, au_pinn, p, 1);
    model->state = p;
    p->size = (au_mlp_size){au_config_int(c, "pinn.depth"), au_config_int(c, "fitted.width")};
    p->frequencies = au_config_int(c, "fitted.frequencies");
    p->ears = au_config_int(c, "fitted.ears");
    p->restarts = au_config_int(c, "pinn.restarts");
    p->networks = p->frequencies * p->ears * AU_PINN_PARTS * p->restarts;
    int delays = au_config_int(c, "fitted.delays");
    p->aligned = au_config_flag(c, "pinn.align") && !delays;
    au_initialiser zero = {AU_CONSTANT};
    if (delays) p->delays = au_buffer(&model->params, AU_SHAPE(delays + 1, AU_DELAY_COLUMNS), zero, "pinn/delays");
    if (delays)
        p->residuals =
            au_buffer(&model->params, AU_SHAPE(delays + 1, 2 * p->frequencies * p->ears), zero, "pinn/residuals");
    p->weights =
        au_parameter(&model->params, AU_SHAPE(p->networks, (int)AU_MLP_WEIGHTS(p->size)), zero, "pinn/weights");
    p->plan = au_buffer(&model->params, AU_SHAPE(p->networks, AU_PLAN_SIZE), zero, "pinn/plan");
    p->shares = au_buffer(&model->params, AU_SHAPE(p->networks), zero, "pinn/shares");
    p->bands = au_buffer(&model->params, AU_SHAPE(p->frequencies, (int)(sizeof(au_pinn_band) / sizeof(float))), zero,
                         "pinn/bands");
    return AU_OK;
}

/* A sum, so that each network learns as it would alone. inputs: the coordinates and the targets. */
static au_tensor *loss(au_model *model, au_tensor *const *inputs) {
    const au_pinn *p = model->state;
    return au_sum(model->tape, au_helmholtz_loss(model->tape, inputs[0], p->weights, p->plan, p->size, inputs[1]), 0);
}

static au_status train_step(au_model *model, au_batch *batch) {
    au_pinn *p = model->state;
    p->steps_done = batch->update + 1;
    return au_model_step(model, batch, AU_INPUTS(&p->coordinates, &p->targets));
}

const au_model_type au_pinn_type = {
    .name = "pinn",
    .keys = KEYS,
    .losses = (const char *const[]){"train_loss", NULL},
    .inference_prefix = "",
    .score_name = "fit_error_db",
    .score_label = "Error at known directions, dB",
    .fits_one_listener = true,
    .configure = au_pinn_configure,
    .build = build,
    .load_data = au_pinn_load_data,
    .prepare = au_pinn_prepare,
    .train_step = train_step,
    .loss = loss,
    .validate = au_pinn_validate,
    .baselines = au_pinn_baselines,
    .upsample = au_pinn_upsample,
    .ports = au_pinn_ports,
    .predict = au_pinn_graph,
    .describe = au_pinn_describe,
    .plot = au_pinn_plot,
};
