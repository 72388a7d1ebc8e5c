/* Runs the op table: each case's gradients against finite differences, and each device against the reference. */
#include "nn/check/ops.h"

#include "nn/optimiser.h"

#include <math.h>
#include <string.h>

enum { RESULT = AU_CASE_INPUTS };

double au_relative_error(const float *expected, const float *found, long count) {
    double largest = 1e-30;
    double worst = 0;
    for (long i = 0; i < count; i++) {
        double difference = fabs((double)expected[i] - found[i]);
        if (!isfinite(difference)) return INFINITY;
        largest = fmax(largest, fabs((double)expected[i]));
        worst = fmax(worst, difference);
    }
    return worst / largest;
}

double au_parity_tolerance(au_precision precision) {
    return precision == AU_FP32 ? 1e-4 : precision == AU_TF32 ? 4e-3 : 3e-2;
}

/* Values keep clear of 0, where several ops have a kink that a finite difference would straddle. */
static float *random_values(au_arena *arena, long count, bool positive, uint64_t stream) {
    float *values = au_alloc(arena, (size_t)count, sizeof(float));
    au_rng rng = au_rng_for(0, "check", stream);
    if (values) {
        for (long i = 0; i < count; i++) {
            double u = au_rng_uniform(&rng, -1, 1);
            values[i] = (float)(positive ? 1 + u / 2 : copysign(0.05, u) + 0.95 * u);
        }
    }
    return values;
}

static au_status make_inputs(au_arena *arena, const au_op_case *c, au_case_arrays *inputs) {
    *inputs = (au_case_arrays){0};
    for (int i = 0; i < AU_CASE_INPUTS && c->shapes[i].rank; i++) {
        inputs->counts[i] = au_shape_count(c->shapes[i]);
        AU_NEED(inputs->values[i] = random_values(arena, inputs->counts[i], c->positive, (uint64_t)i));
    }
    return AU_OK;
}

static void clear_tape(void *tape) { au_tape_clear(tape); }

/* The loss is the result's product with fixed random weights. With two `passes`, the second adds to the gradients. */
static au_status run_case(au_arena *arena, const au_op_case *c, au_tape *tape, const au_case_arrays *inputs, int passes,
                          au_case_arrays *out) {
    AU_SCOPE(scope);
    AU_TRY(au_defer(&scope, clear_tape, tape));
    *out = (au_case_arrays){0};
    tape->recording = passes > 0;
    tape->training = !c->inference;
    au_tensor *in[AU_CASE_INPUTS] = {0};
    for (int i = 0; i < AU_CASE_INPUTS && inputs->values[i]; i++) {
        AU_NEED(in[i] = au_input(tape, c->shapes[i], inputs->values[i]));
        in[i]->requires_grad = !(c->fixed >> i & 1);
    }
    for (int pass = 0; pass < AU_MAX(passes, 1); pass++) {
        tape->rng = au_rng_for(0, "dropout", 0);
        au_tensor *y = c->run(tape, in, c);
        AU_NEED(y);
        AU_ALLOC(arena, out->values[RESULT], out->counts[RESULT] = y->count);
        AU_TRY(au_read(tape, y, out->values[RESULT]));
        if (!passes) return AU_OK;
        const float *weights = random_values(&scope, y->count, false, RESULT + (uint64_t)pass);
        AU_NEED(weights);
        AU_TRY(au_backward(tape, au_mean_all(tape, au_multiply(tape, y, au_input(tape, y->shape, weights))),
                           (float)y->count));
    }
    for (int i = 0; i < AU_CASE_INPUTS && in[i]; i++) {
        if (!in[i]->requires_grad) continue;
        if (!in[i]->grad) return au_fail("%s: input %d received no gradient", c->op, i);
        AU_ALLOC(arena, out->values[i], out->counts[i] = in[i]->count);
        AU_TRY(au_read(tape, &(au_tensor){.count = in[i]->count, .data = in[i]->grad}, out->values[i]));
    }
    return AU_OK;
}

au_status au_run_op_case(au_arena *arena, const au_op_case *c, au_engine *engine, au_case_arrays *results) {
    AU_SCOPE(scope);
    au_tape *tape = NULL;
    au_case_arrays inputs;
    AU_TRY(au_tape_open(engine, &tape));
    AU_TRY(make_inputs(&scope, c, &inputs));
    return run_case(arena, c, tape, &inputs, 2, results);
}

au_status au_check_against(const au_op_case *c, const au_case_arrays *expected, au_engine *tested, double *error) {
    AU_SCOPE(scope);
    au_case_arrays found;
    AU_TRY(au_run_op_case(&scope, c, tested, &found));
    *error = 0;
    for (int i = 0; i <= RESULT; i++)
        *error = fmax(*error, au_relative_error(expected->values[i], found.values[i], expected->counts[i]));
    return AU_OK;
}

au_status au_check_parity(const au_op_case *c, au_engine *reference, au_engine *tested, double *error) {
    AU_SCOPE(scope);
    au_case_arrays expected;
    AU_TRY(au_run_op_case(&scope, c, reference, &expected));
    return au_check_against(c, &expected, tested, error);
}

static au_status loss_at(const au_op_case *c, au_tape *tape, const au_case_arrays *inputs, double *loss) {
    AU_SCOPE(scope);
    au_case_arrays out;
    AU_TRY(run_case(&scope, c, tape, inputs, 0, &out));
    const float *weights = random_values(&scope, out.counts[RESULT], false, RESULT);
    AU_NEED(weights);
    *loss = 0;
    for (long i = 0; i < out.counts[RESULT]; i++) *loss += (double)weights[i] * out.values[RESULT][i];
    return AU_OK;
}

au_status au_check_gradients(const au_op_case *c, au_engine *engine, double *error) {
    enum { PROBES = 6 };
    const float step = 1.0f / 256;
    AU_SCOPE(scope);
    au_tape *tape = NULL;
    au_case_arrays inputs;
    au_case_arrays exact;
    AU_TRY(au_tape_open(engine, &tape));
    AU_TRY(make_inputs(&scope, c, &inputs));
    AU_TRY(run_case(&scope, c, tape, &inputs, 1, &exact));
    au_rng rng = au_rng_for(0, "probes", 0);
    *error = 0;
    for (int i = 0; i < AU_CASE_INPUTS; i++) {
        float *probed =
            exact.values[i] ? au_clone(&scope, exact.values[i], (size_t)exact.counts[i] * sizeof(float)) : NULL;
        if (probed) {
            for (int probe = 0; probe < PROBES; probe++) {
                int at = au_rng_below(&rng, (int)exact.counts[i]);
                float *value = &inputs.values[i][at];
                float centre = *value;
                double above = 0;
                double below = 0;
                *value = centre + step;
                AU_TRY(loss_at(c, tape, &inputs, &above));
                *value = centre - step;
                AU_TRY(loss_at(c, tape, &inputs, &below));
                *value = centre;
                probed[at] = (float)((above - below) / (2 * step));
            }
        }
        if (probed) *error = fmax(*error, au_relative_error(exact.values[i], probed, exact.counts[i]));
    }
    return AU_OK;
}

enum { SMALL = 3, LARGE = 40001 };

static au_status run_adam(au_engine *engine, bool decoupled, float *weights) {
    au_params params = {.engine = engine};
    au_tensor *small = au_parameter(&params, AU_SHAPE(SMALL), (au_initialiser){AU_NORMAL, 1}, "small");
    au_tensor *large = au_parameter(&params, AU_SHAPE(LARGE), (au_initialiser){AU_NORMAL, 1}, "large");
    au_optimiser optimiser;
    au_tape *tape = NULL;
    AU_TRY(au_params_create(&params, "", &(uint64_t){1}));
    AU_TRY(au_optimiser_open(&optimiser, &params, "",
                             (au_adam_options){0.1, 0.9, 0.999, 1e-3, 0.01, decoupled, decoupled ? 2 : 0}));
    AU_TRY(au_tape_open(engine, &tape));
    tape->recording = true;
    for (int step = 0; step < 3; step++) {
        AU_TRY(
            au_minimise(&optimiser, tape, au_sum(tape, au_square(tape, au_concat(tape, small, large, 0)), 0), 1, true));
        au_tape_clear(tape);
    }
    AU_TRY(au_read(tape, small, weights));
    return au_read(tape, large, weights + SMALL);
}

au_status au_check_adam(au_engine *reference, au_engine *tested, double *error) {
    AU_SCOPE(scope);
    AU_NEW(&scope, float, expected, SMALL + LARGE);
    AU_NEW(&scope, float, found, SMALL + LARGE);
    *error = 0;
    for (int decoupled = 0; decoupled < 2; decoupled++) {
        AU_TRY(run_adam(reference, decoupled, expected));
        AU_TRY(run_adam(tested, decoupled, found));
        *error = fmax(*error, au_relative_error(expected, found, SMALL + LARGE));
    }
    return AU_OK;
}

au_status au_selftest(au_engine *tested, bool quick,
                      void (*report)(const char *op, const char *variant, double error, bool passed)) {
    AU_SCOPE(scope);
    au_engine *reference = NULL;
    AU_TRY(au_engine_open(&scope, "ref", &reference));
    double tolerance = au_parity_tolerance(tested->device->precision);
    double first_error = 0;
    const au_op_case adam = {"adam", "clipping and decay", .quick = true};
    const au_op_case *first_failure = NULL;
    for (int i = 0; i <= au_op_case_count; i++) {
        const au_op_case *c = i < au_op_case_count ? &au_op_cases[i] : &adam;
        if (quick && !c->quick) continue;
        double error = 0;
        AU_TRY(au_error_context(
            c->run ? au_check_parity(c, reference, tested, &error) : au_check_adam(reference, tested, &error), c->op));
        if (report) report(c->op, c->variant, error, error <= tolerance);
        if (error > tolerance && !first_failure) {
            first_failure = c;
            first_error = error;
        }
    }
    if (!first_failure) return AU_OK;
    return au_fail("%s: %s (%s) differs from the reference kernels by %.2g, where %.2g is allowed",
                   tested->device->name, first_failure->op, first_failure->variant, first_error, tolerance);
}
