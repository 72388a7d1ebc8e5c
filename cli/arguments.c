/* Parses a command's options. */
#include "base/files.h"
#include "base/internal/inputs.h"
#include "cli/cli.h"
#include "data/limits.h"
#include "kernels/device.h"

#include <string.h>

static const cli_option COMPUTING[] = {
    {"--device", "NAME", "auto (the default), cpu, cuda or cuda:N", .choices = "auto, cpu, cuda"},
};

static const cli_option COMMON[] = {
    {"--threads", "N", "CPU threads; by default, the cores that this process may use"},
};

static const cli_option READING[] = {
    {"--radius", "METRES", "of SOFA input with several distances, the one to use"},
    {"--swap-ears", NULL, "take the input's first channel or receiver as the right ear"},
    {"--mirror", NULL, "negate the input's azimuths, where they run clockwise"},
};

static const cli_option MEASURING[] = {
    {"--directions", "LAYOUT", "of audio input: one for each pair of channels, file of a folder, or sweep of a take"},
    {"--names", "PATTERN",
     "where the names in a folder have their angles, such as '*_{az}_{el}'; other files are left out"},
    {"--sweep", "FILE", "deconvolve the audio input and --headphones, which are recordings of this sweep"},
    {"--balance", NULL, "even out the gains of the two microphones"},
    {"--window", "MS",
     "gate this long after the direct sound, or with 0 never; by default before the first reflection"},
};

static const cli_option FINISHING[] = {
    {"--rate", "HZ", "of the output; by default the input's"},
    {"--length", "SAMPLES", "of each response; by default the input's"},
    {"--equalise", "diffuse-field", "make the mean power over the sphere flat", .choices = "diffuse-field"},
    {"--headphones", "FILE", "undo these measured responses: SimpleHeadphoneIR, or stereo audio"},
};

static const cli_option PLUGIN[] = {
    {"--plugin", "FILE", "adds a model of your own, from a .so or a .py file; may be repeated", .repeats = true},
};

const cli_option *cli_option_at(const cli_command *command, int index) {
    int own = 0;
    while (command->options[own].name) own++;
    const struct {
        const cli_option *options;
        int count;
    } groups[] = {{command->options, own},
                  {PLUGIN, command->takes_model ? AU_COUNT(PLUGIN) : 0},
                  {FINISHING, command->finishes ? AU_COUNT(FINISHING) : 0},
                  {MEASURING, command->reads_measurements ? AU_COUNT(MEASURING) : 0},
                  {READING, command->reads_sofa || command->reads_measurements ? AU_COUNT(READING) : 0},
                  {COMPUTING, command->computes ? AU_COUNT(COMPUTING) : 0},
                  {COMMON, AU_COUNT(COMMON)}};
    for (int g = 0; g < AU_COUNT(groups); g++) {
        if (index < groups[g].count) return &groups[g].options[index];
        index -= groups[g].count;
    }
    return NULL;
}

const char *cli_value(const cli_arguments *arguments, const char *name) {
    for (int i = 0; i < arguments->names.count; i++) {
        if (!strcmp(arguments->names.items[i], name)) return arguments->values.items[i];
    }
    return NULL;
}

au_status cli_values(au_arena *arena, const cli_arguments *arguments, const char *name, au_list *values) {
    for (int i = 0; i < arguments->names.count; i++) {
        if (!strcmp(arguments->names.items[i], name)) AU_TRY(au_list_add(arena, values, arguments->values.items[i]));
    }
    return AU_OK;
}

au_status cli_number(const cli_arguments *arguments, const char *name, double low, double high, bool whole,
                     double *number) {
    const char *text = cli_value(arguments, name);
    if (!text ||
        (au_parse_number(text, number) && *number >= low && *number <= high && (!whole || *number == floor(*number))))
        return AU_OK;
    return au_misuse("%s is '%s', expected a %snumber from %.10g to %.10g", name, text, whole ? "whole " : "", low,
                     high);
}

au_status cli_finishing(au_arena *arena, const cli_arguments *arguments, au_finishing *how) {
    const char *equalise = cli_value(arguments, "--equalise");
    const char *headphones = cli_value(arguments, "--headphones");
    double length = 0;
    *how = (au_finishing){.diffuse_field = equalise};
    if (equalise && strcmp(equalise, "diffuse-field") != 0)
        return au_misuse("--equalise is '%s', expected diffuse-field", equalise);
    AU_TRY(cli_number(arguments, "--rate", AU_MIN_RATE, AU_MAX_RATE, true, &how->rate));
    AU_TRY(cli_number(arguments, "--length", AU_MIN_SAMPLES, AU_MAX_SAMPLES, true, &length));
    how->length = (int)length;
    return headphones ? au_read_headphones(arena, headphones, arguments->reading.sweep, &how->headphones) : AU_OK;
}

au_status cli_guard_files(au_arena *arena, const cli_command *command, const cli_arguments *arguments) {
    AU_TRY(au_guard_inputs(arena));
    for (const cli_option *o = command->options; o->name; o++) {
        if (o->is_output && cli_value(arguments, o->name)) AU_TRY(au_reserve_output(cli_value(arguments, o->name)));
    }
    return AU_OK;
}

const char *cli_alias_of(const cli_option *o) { return strcmp(o->name, "-o") ? NULL : "--output"; }

/* Commands name their output by -o or by --out. Each takes the other spelling too, and --output. */
static bool names_output(const char *name) {
    return !strcmp(name, "-o") || !strcmp(name, "--output") || !strcmp(name, "--out");
}

static const cli_option *find_option(const cli_command *command, const char *name) {
    const char *nearest = cli_option_at(command, 0)->name;
    for (int i = 0; cli_option_at(command, i); i++) {
        const cli_option *o = cli_option_at(command, i);
        if (!strcmp(o->name, name) || (names_output(o->name) && names_output(name))) return o;
        const char *spelling = cli_alias_of(o) && strlen(name) > 2 ? cli_alias_of(o) : o->name;
        if (au_edit_distance(name, spelling) < au_edit_distance(name, nearest)) nearest = spelling;
    }
    if (names_output(name)) {
        for (const cli_option *o = command->options; o->name; o++) {
            if (!strcmp(o->name, "--report")) nearest = o->name;
        }
    }
    au_set_error("unknown option %s; the nearest is %s", name, nearest);
    return NULL;
}

static au_status check_arguments(const cli_command *command, cli_arguments *arguments) {
    if (arguments->operands.count != command->operand_count) {
        if (command->operand_choices) return au_misuse("expected one of: %s", command->operand_choices);
        return au_misuse("found %d file names, expected %s; a path with spaces needs quotes", arguments->operands.count,
                         *command->operands ? command->operands : "none");
    }
    for (const cli_option *o = command->options; o->name; o++) {
        if (o->required && !cli_value(arguments, o->name)) return au_misuse("%s %s is required", o->name, o->value);
    }
    const char *device = cli_value(arguments, "--device");
    double count = 0;
    AU_TRY(cli_number(arguments, "--threads", 1, 1024, true, &count));
    au_set_threads((int)count);
    arguments->reading = AU_USUAL_READING;
    AU_TRY(cli_number(arguments, "--radius", 0.001, 1000, false, &arguments->reading.sofa.radius));
    AU_TRY(cli_number(arguments, "--window", 0, AU_MAX_WINDOW_MS, false, &arguments->reading.window_ms));
    arguments->reading.sofa.swap_ears = cli_value(arguments, "--swap-ears");
    arguments->reading.sofa.mirror = cli_value(arguments, "--mirror");
    arguments->reading.directions = cli_value(arguments, "--directions");
    arguments->reading.names = cli_value(arguments, "--names");
    arguments->reading.sweep = cli_value(arguments, "--sweep");
    arguments->reading.balance = cli_value(arguments, "--balance");
    if (cli_value(arguments, "--report"))
        AU_TRY(au_check_suffix(cli_value(arguments, "--report"), ".html", "a web page"));
    if (cli_value(arguments, "--csv")) AU_TRY(au_check_suffix(cli_value(arguments, "--csv"), ".csv .txt", "a table"));
    if (cli_value(arguments, "--example"))
        AU_TRY(au_check_suffix(cli_value(arguments, "--example"), ".safetensors", "tensors"));
    arguments->device = device ? device : "auto";
    return au_device_check_name(arguments->device);
}

au_status cli_parse(au_arena *arena, const cli_command *command, int count, char **words, cli_arguments *arguments) {
    *arguments = (cli_arguments){0};
    bool options_ended = false;
    for (int i = 0; i < count; i++) {
        char *word = words[i];
        if (options_ended || word[0] != '-' || !word[1]) {
            AU_TRY(au_list_add(arena, &arguments->operands, word));
            continue;
        }
        options_ended = !strcmp(word, "--");
        arguments->help = !strcmp(word, "--help") || !strcmp(word, "-h");
        if (arguments->help) return AU_OK;
        if (options_ended) continue;
        char *value = word;
        const cli_option *option = find_option(command, strsep(&value, "="));
        if (!option) return AU_USAGE;
        if (!option->value && value) return au_misuse("%s takes no value", option->name);
        if (option->value && !value && i + 1 < count && strncmp(words[i + 1], "--", 2) != 0) value = words[++i];
        if (option->value && (!value || !*value)) return au_misuse("%s needs a value: %s", option->name, option->value);
        if (!option->repeats && cli_value(arguments, option->name)) return au_misuse("%s is given twice", option->name);
        AU_TRY(au_list_add(arena, &arguments->names, option->name));
        AU_TRY(au_list_add(arena, &arguments->values, value ? value : ""));
    }
    return check_arguments(command, arguments);
}
