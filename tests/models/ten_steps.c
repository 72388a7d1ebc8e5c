/* Builds a fixture's model, and compares ten training steps with PyTorch's. */
#include "tests/models/ten_steps.h"

#include "base/json.h"
#include "models/srgan/srgan.h"
#include "sphere/cubed_sphere.h"
#include "tests/testing.h"
#include "train/run.h"

enum { LISTENERS = 4 };

static const cJSON *read_fixture(au_arena *arena, const char *name) {
    char *text = NULL;
    assert_ok(au_text_read(arena, au_format(arena, "tests/fixtures/%s_steps.json", name), &text));
    cJSON *json = cJSON_Parse(text);
    assert_ok(au_json_own(arena, json));
    return json;
}

static double number_at(const cJSON *array, int index) {
    return cJSON_GetNumberValue(cJSON_GetArrayItem(array, index));
}

/* As in tools/make_fixtures.py. */
static float *noise(au_arena *arena, const char *name, long count, float centre, float size) {
    uint64_t key = 0;
    for (uint64_t i = 0; name[i]; i++) key += (i + 1) * (uint64_t)name[i];
    float *values = au_alloc(arena, (size_t)count, sizeof(float));
    for (long i = 0; i < count; i++) values[i] = centre + size * (2 * au_random_unit(key, (uint64_t)i) - 1);
    return values;
}

static float *initial(au_arena *arena, const au_tensor *t) {
    if (!strcmp(t->name, "pinn/weights")) return noise(arena, t->name, t->count, 0, 0.8f);
    if ((au_has_prefix(t, "generator/") || au_has_prefix(t, "discriminator/")) && au_has_suffix(t->name, "shift")) {
        float *shifts = noise(arena, t->name, t->count, 0, 0.08f);
        for (long i = 0; i < t->count; i++) shifts[i] += copysignf(3, shifts[i]);
        return shifts;
    }
    bool one = au_has_suffix(t->name, "scale") || au_has_suffix(t->name, "scales") ||
               au_has_suffix(t->name, "running") || au_has_suffix(t->name, "gain");
    return noise(arena, t->name, t->count, one ? 1 : au_has_suffix(t->name, "slope") ? 0.25f : 0, 0.08f);
}

au_model *open_fixture_model(au_arena *arena, const char *name, const char *device, const char *setting) {
    const cJSON *fixture = read_fixture(arena, name);
    au_config config = {.arena = arena};
    for (const cJSON *item = cJSON_GetObjectItem(fixture, "config")->child; item; item = item->next)
        assert_ok(au_config_assign(&config, item->valuestring, "fixture"));
    if (setting) assert_ok(au_config_assign(&config, setting, "test"));
    au_model *model = NULL;
    assert_ok(au_model_open(arena, config, device, &model));
    assert_ok(au_params_create(&model->params, "", NULL));
    for (int i = 0; i < model->params.tensors.count; i++) {
        au_tensor *tensor = model->params.tensors.items[i];
        const cJSON *given = cJSON_GetObjectItem(cJSON_GetObjectItem(fixture, "buffers"), tensor->name);
        float *values = initial(arena, tensor);
        for (int k = 0; given && k < tensor->count; k++) values[k] = (float)number_at(given, k);
        au_write(model->engine, tensor, values);
    }
    return model;
}

au_model *open_narrow_srgan(au_arena *arena, const char *device, const char *setting) {
    au_model *model = open_fixture_model(arena, "srgan", device, setting);
    const au_srgan *s = model->state;
    model->examples = model->data.train_count = LISTENERS;
    model->data.train = au_alloc(arena, LISTENERS, sizeof(au_listener_data));
    for (int i = 0; i < LISTENERS; i++)
        model->data.train[i].values =
            noise(arena, au_format(arena, "listener%d", i), (long)AU_CUBE_CELLS * s->channels, 0, 6);
    assert_ok(model->type->prepare(model, false));
    return model;
}

static void check_change(au_model *model, const au_tensor *tensor, const cJSON *expected) {
    AU_SCOPE(scope);
    const float *before = initial(&scope, tensor);
    const float *probe = noise(&scope, "probe", tensor->count, 0, 1);
    float *after = au_alloc(&scope, (size_t)tensor->count, sizeof(float));
    assert_ok(au_read(model->tape, tensor, after));
    double squares = 0;
    double projection = 0;
    double norm = cJSON_GetArrayItem(expected, 0)->valuedouble;
    for (long i = 0; i < tensor->count; i++) {
        squares += pow(after[i] - before[i], 2);
        projection += (double)(after[i] - before[i]) * probe[i];
    }
    /* Adam steps by the gradient's sign at first, so rounding sends the odd weight the other way. */
    assert_near(sqrt(squares), norm, 0.01 * norm);
    assert_near(projection, cJSON_GetArrayItem(expected, 1)->valuedouble, 0.05 * norm);
}

static void check_changes(au_model *model, const cJSON *fixture) {
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        const cJSON *expected = cJSON_GetObjectItem(cJSON_GetObjectItem(fixture, "changes"), tensor->name);
        if (expected)
            check_change(model, tensor, expected);
        else if (!tensor->is_buffer)
            fail_with("PyTorch's twin has no %s", tensor->name);
    }
}

void check_ten_steps(const char *name, const char *device) {
    AU_SCOPE(scope);
    const cJSON *fixture = read_fixture(&scope, name);
    au_model *model = open_fixture_model(&scope, name, device, NULL);
    assert_ok(au_model_optimise_all(model, false));
    model->tape->recording = model->tape->training = true;
    for (int step = 0; step < 10; step++) {
        au_tensor *inputs[AU_MAX_PORTS] = {0};
        int count = 0;
        for (const cJSON *input = cJSON_GetObjectItem(fixture, "inputs")->child; input; input = input->next, count++) {
            au_shape shape = {cJSON_GetArraySize(input->child)};
            for (int axis = 0; axis < shape.rank; axis++) shape.size[axis] = (int)number_at(input->child, axis);
            inputs[count] =
                au_input(model->tape, shape,
                         noise(&scope, au_format(&scope, "input%d of %d", count, step), au_shape_count(shape),
                               (float)number_at(input, 1), (float)number_at(input, 2)));
        }
        float found = NAN;
        au_tensor *loss = model->type->loss(model, inputs);
        assert_ok(au_minimise(&model->optimisers[0], model->tape, loss, 1, true));
        assert_ok(au_model_finish(model, loss, &found));
        double expected = number_at(cJSON_GetObjectItem(fixture, "steps"), step);
        assert_near(found, expected, 1e-4 * expected);
    }
    check_changes(model, fixture);
}

void check_ten_srgan_steps(const char *device, const char *setting) {
    AU_SCOPE(scope);
    au_model *model = open_narrow_srgan(&scope, device, setting);
    const cJSON *fixture = read_fixture(&scope, "srgan");
    int step = 0;
    for (const cJSON *losses = cJSON_GetObjectItem(fixture, "steps")->child; losses; losses = losses->next, step++) {
        float sums[AU_MAX_METRICS];
        AU_RUN(model->engine->device, fill, AU_MAX_METRICS, 0, model->loss_sums);
        assert_ok(au_train_update(model, (int[]){step % 2 * 2, step % 2 * 2 + 1}, 2, step, step));
        assert_ok(au_read(model->tape, &(au_tensor){.count = AU_MAX_METRICS, .data = model->loss_sums}, sums));
        for (int i = 0; model->type->losses[i]; i++) {
            const cJSON *expected = cJSON_GetObjectItem(losses, model->type->losses[i]);
            assert_near(sums[i] / 2, expected ? expected->valuedouble : 0, expected ? 1e-4 * expected->valuedouble : 0);
        }
    }
    assert_int_equal(step, 10);
    check_changes(model, fixture);
}
