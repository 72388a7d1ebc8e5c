#include "tests/models/ten_steps.h"

#include "models/srgan/srgan.h"
#include "tests/testing.h"
#include "train/run.h"

#include <cJSON.h>

enum { LISTENERS = 4 };

static void delete_json(void *json) { cJSON_Delete(json); }

static const cJSON *fixture_part(au_arena *arena, const char *name) {
    char *text = NULL;
    assert_ok(au_text_read(arena, "tests/fixtures/srgan_steps.json", &text));
    cJSON *json = cJSON_Parse(text);
    assert_ok(au_defer(arena, delete_json, json));
    return cJSON_GetObjectItem(json, name);
}

/* As in scripts/make_fixtures.py. */
static float *noise(au_arena *arena, const char *name, long count, float centre, float size) {
    uint64_t key = 0;
    for (uint64_t i = 0; name[i]; i++) key += (i + 1) * (uint64_t)name[i];
    float *values = au_alloc(arena, (size_t)count, sizeof(float));
    for (long i = 0; i < count; i++) values[i] = centre + size * (2 * au_random_unit(key, (uint64_t)i) - 1);
    return values;
}

static float *initial(au_arena *arena, const au_tensor *t) {
    float centre = au_has_suffix(t->name, "scale") || au_has_suffix(t->name, "running") ? 1
                   : au_has_suffix(t->name, "slope")                                    ? 0.25f
                                                                                        : 0;
    return noise(arena, t->name, t->count, centre, 0.08f);
}

au_model *open_narrow_srgan(au_arena *arena, const char *device, const char *setting) {
    au_config config = {.arena = arena};
    for (const cJSON *item = fixture_part(arena, "config")->child; item; item = item->next)
        assert_ok(au_config_assign(&config, item->valuestring, "fixture"));
    if (setting) assert_ok(au_config_assign(&config, setting, "test"));
    au_model *model = NULL;
    assert_ok(au_model_open(arena, config, device, &model));
    assert_ok(au_params_create(&model->params, "", NULL));
    for (int i = 0; i < model->params.tensors.count; i++)
        au_write(model->engine, model->params.tensors.items[i], initial(arena, model->params.tensors.items[i]));
    au_srgan *s = model->state;
    float statistics[5];
    const cJSON *stored = fixture_part(arena, "statistics");
    for (int i = 0; i < 5; i++) statistics[i] = (float)cJSON_GetArrayItem(stored, i)->valuedouble;
    au_write(model->engine, s->statistics_buffer, statistics);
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
    const float *before = initial(&scope, tensor), *probe = noise(&scope, "probe", tensor->count, 0, 1);
    float *after = au_alloc(&scope, (size_t)tensor->count, sizeof(float));
    assert_ok(au_read(model->tape, tensor, after));
    double squares = 0, projection = 0, norm = cJSON_GetArrayItem(expected, 0)->valuedouble;
    for (long i = 0; i < tensor->count; i++) {
        squares += pow(after[i] - before[i], 2);
        projection += (double)(after[i] - before[i]) * probe[i];
    }
    /* Adam steps by the gradient's sign at first, so rounding sends the odd weight the other way. */
    assert_near(sqrt(squares), norm, 0.01 * norm);
    assert_near(projection, cJSON_GetArrayItem(expected, 1)->valuedouble, 0.05 * norm);
}

void check_ten_srgan_steps(const char *device, const char *setting) {
    AU_SCOPE(scope);
    au_model *model = open_narrow_srgan(&scope, device, setting);
    int step = 0;
    for (const cJSON *losses = fixture_part(&scope, "steps")->child; losses; losses = losses->next, step++) {
        float sums[AU_MOST_FIGURES];
        AU_RUN(model->engine->device, fill, AU_MOST_FIGURES, 0, model->loss_sums);
        assert_ok(au_train_update(model, (int[]){step % 2 * 2, step % 2 * 2 + 1}, 2, step));
        assert_ok(au_read(model->tape, &(au_tensor){.count = AU_MOST_FIGURES, .data = model->loss_sums}, sums));
        for (int i = 0; model->type->losses[i]; i++) {
            const cJSON *expected = cJSON_GetObjectItem(losses, model->type->losses[i]);
            assert_near(sums[i] / 2, expected ? expected->valuedouble : 0, expected ? 1e-4 * expected->valuedouble : 0);
        }
    }
    assert_int_equal(step, 10);
    const cJSON *changes = fixture_part(&scope, "changes");
    assert_int_equal(cJSON_GetArraySize(changes), model->params.tensors.count - 1);
    for (int i = 0; i < model->params.tensors.count; i++) {
        const au_tensor *tensor = model->params.tensors.items[i];
        if (!au_has_suffix(tensor->name, "statistics"))
            check_change(model, tensor, cJSON_GetObjectItem(changes, tensor->name));
    }
}
