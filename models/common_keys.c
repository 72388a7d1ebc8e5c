/* The config keys of every model, and the checking of a config against them and against its own model's. */
#include "models/registry.h"

#include <string.h>

// clang-format off
const au_key au_common_keys[] = {
    AU_INT_KEY("train.epochs", 300, 1, 1e7, "Passes over the training set", .may_change = true),
    AU_INT_KEY("train.updates", 0, 0, 1e7, "Train until this many updates are made, in whole epochs. A GAN counts its generator's. With 0, or if it is set later, train.epochs decides", .may_change = true),
    AU_INT_KEY("train.batch_size", 8, 1, 65536, "Examples in one forward pass", .may_change = true),
    AU_INT_KEY("train.accumulate", 1, 1, 65536, "Forward passes whose gradients make one update", .may_change = true),
    AU_FLAG_KEY("train.merge_passes", true, "On a GPU with room, run several accumulated passes as one. It applies only to models whose gradient does not depend on the size of a pass", .may_change = true),
    AU_INT_KEY("train.seed", 1, 0, 2147483647, "Seed of the weights, the split, the order and the augmentation"),
    AU_CHOICE_KEY("train.precision", "auto", "fp32|tf32|bf16|auto", "Precision of matrix products; auto is tf32 on a GPU that has it, and otherwise fp32. A CPU keeps Winograd in fp32", .may_change = true),
    AU_CHOICE_KEY("train.convolution", "fast", "fast|plain", "plain does without Winograd on a CPU and cuDNN on a GPU", .may_change = true),
    AU_TEXT_KEY("train.init_from", "", "Start from the weights of a run, a checkpoint or a .safetensors file, which may be a shipped one. Tensors are copied where their names and shapes agree", .may_change = true),
    AU_INT_KEY("train.validate_every", 1, 1, 1e7, "Epochs between validations", .may_change = true),
    AU_INT_KEY("train.early_stopping", 0, 0, 1e7, "Stop after this many validations without a better score; 0 for never", .may_change = true),
    AU_REAL_KEY("train.checkpoint_seconds", 120, 0, 1e7, "Minimum time between checkpoints; 0 for every epoch", .may_change = true),
    AU_CHOICE_KEY("optimiser.name", "adam", "adam|adamw|muon|sgd", "adam and sgd add the weight decay to the gradient, adamw shrinks the weights, muon is adamw with orthogonal steps for matrices"),
    AU_REAL_KEY("optimiser.learning_rate", 2e-4, 0, 10, "Learning rate; of a GAN, the generator's", .may_change = true),
    AU_REAL_KEY("optimiser.beta1", 0.9, 0, 0.999999, "Decay of the mean gradient; with sgd, the momentum"),
    AU_REAL_KEY("optimiser.beta2", 0.999, 0, 0.999999, "Decay of the mean squared gradient"),
    AU_REAL_KEY("optimiser.epsilon", 1e-8, 1e-16, 1, "Added to the root of the mean squared gradient"),
    AU_REAL_KEY("optimiser.weight_decay", 0, 0, 100, "Weight decay"),
    AU_REAL_KEY("optimiser.clip", 0, 0, 1e9, "Largest norm of the gradient; 0 for any", .may_change = true),
    AU_REAL_KEY("optimiser.ema_decay", 0, 0, 0.999999, "Decay of a moving average of the weights, which is then what is validated and used; 0 for none"),
    AU_CHOICE_KEY("schedule.name", "constant", "constant|cosine|plateau", "How the learning rate changes"),
    AU_REAL_KEY("schedule.warmup", 0, 0, 1, "Fraction of the run over which the rate rises from 0"),
    AU_REAL_KEY("schedule.min_factor", 0, 0, 1, "The rate falls no lower than this times its first value"),
    AU_INT_KEY("schedule.plateau_epochs", 5, 1, 1e7, "Validations without a better score before the rate is cut"),
    AU_REAL_KEY("schedule.plateau_factor", 0.5, 0, 1, "What each cut multiplies the rate by"),
    AU_REAL_KEY("data.val_fraction", 0.2, 0, 1, "Share of the listeners held out when there is no --val"),
    AU_FLAG_KEY("data.skip_bad", false, "Go on without the files that cannot be used", .may_change = true),
    AU_TEXT_KEY("data.cache", "", "Folder of the dataset cache; empty for ~/.cache/auricle, off for none", .may_change = true),
    {0},
};

const au_key au_later_keys[] = {
    AU_TEXT_KEY("train.freeze", "", "Parameters that stay as they are: the beginnings of their names, with commas between them"),
    AU_INT_KEY("data.folds", 0, 0, 10000, "Cut the listeners of --data into this many folds, and validate on one; 0 to go by data.val_fraction"),
    AU_INT_KEY("data.fold", 1, 1, 10000, "That fold, counted from 1"),
    {0},
};
// clang-format on

/* Keys of earlier releases, and their names today. */
static const char *const RENAMED_KEYS[][2] = {
    {"schedule.least_factor", "schedule.min_factor"},
    {"data.most_known", "data.max_known"},
    {"data.most_samples", "data.max_samples"},
};

static bool has_key(const au_key *keys, const char *name) {
    while (keys->name && strcmp(keys->name, name) != 0) keys++;
    return keys->name;
}

const char *au_later_setting(const au_config *config, const au_model_type *type, const char *name) {
    const au_key *key = au_later_keys;
    while (strcmp(key->name, name) != 0) key++;
    return has_key(type->keys, name) ? key->initial : au_config_text(config, name);
}

static void rename_old_keys(const au_config *config, const au_model_type *type) {
    for (int i = 0; i < config->settings.count; i++) {
        au_setting *setting = config->settings.items[i];
        for (int k = 0; k < AU_COUNT(RENAMED_KEYS); k++) {
            if (!strcmp(setting->name, RENAMED_KEYS[k][0]) && !has_key(type->keys, setting->name))
                setting->name = RENAMED_KEYS[k][1];
        }
    }
}

/* Of train.epochs and train.updates, the one that was set last decides the length of a run. */
static bool epochs_set_last(const au_config *config) {
    for (int i = config->settings.count - 1; i >= 0; i--) {
        const char *name = ((const au_setting *)config->settings.items[i])->name;
        if (!strcmp(name, "train.updates")) return false;
        if (!strcmp(name, "train.epochs")) return true;
    }
    return false;
}

au_status au_model_resolve(au_config *config, const au_model_type **type) {
    const char *names = au_model_type_names();
    const au_setting *name = au_config_find(config, "model.name");
    if (!name) return au_fail("model.name is missing: the [model] section needs a name, one of %s", names);
    *type = au_find_model_type(name->value);
    if (!*type)
        return au_fail("%s: model.name is '%s', expected one of %s; a model from outside Auricle needs --plugin FILE",
                       name->origin, name->value, names);
    AU_NEW(config->arena, au_key, name_keys, 2); /* the resolved config points to it */
    name_keys[0] = (au_key)AU_CHOICE_KEY("model.name", "srgan", names, "Which model to train");
    AU_NEW(config->arena, au_key, later_keys, AU_COUNT(au_later_keys));
    for (int i = 0, count = 0; au_later_keys[i].name; i++) {
        if (!has_key((*type)->keys, au_later_keys[i].name)) later_keys[count++] = au_later_keys[i];
    }
    rename_old_keys(config, *type);
    bool by_epochs = epochs_set_last(config);
    AU_TRY(au_config_resolve(config, (const au_key *[]){name_keys, au_common_keys, later_keys, (*type)->keys, NULL}));
    return by_epochs ? au_config_set(config, "train.updates", "0") : AU_OK;
}
