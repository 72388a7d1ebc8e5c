/* Argument parsing and printing. */
#ifndef AU_CLI_CLI_H
#define AU_CLI_CLI_H

#include "api/jobs.h"
#include "sphere/named_layouts.h"

#include <cjson/cJSON.h>
#include <stdio.h>

typedef struct {
    const char *name;
    const char *value; /* what its value is called; NULL for a flag */
    const char *help;
    bool required, repeats;
    bool is_output;      /* the value names a file that the command writes */
    const char *choices; /* for completion, parted by commas */
} cli_option;

typedef struct cli_arguments cli_arguments;

typedef struct {
    const char *name, *operands, *summary, *example;
    int operand_count;
    const char *operand_choices; /* for completion, parted by spaces; NULL for files */
    bool computes;               /* takes --device */
    bool reads_sofa;             /* takes --radius, --swap-ears and --mirror */
    bool reads_measurements;     /* those too, and --directions, --names, --sweep, --balance and --window */
    bool finishes;               /* takes --rate, --length, --equalise and --headphones */
    bool takes_model;            /* or a config, and so takes --plugin */
    cli_option options[16];
    au_status (*run)(au_arena *, const cli_arguments *);
} cli_command;

struct cli_arguments {
    au_list operands, names, values;
    const char *device;
    au_reading reading;
    bool help;
};

extern const cli_command cli_train;
extern const cli_command cli_sample;
extern const cli_command cli_subsample;
extern const cli_command cli_upsample;
extern const cli_command cli_suggest;
extern const cli_command cli_measure;
extern const cli_command cli_convert;
extern const cli_command cli_eval;
extern const cli_command cli_inspect;
extern const cli_command cli_bench;
extern const cli_command cli_selftest;
extern const cli_command cli_render;
extern const cli_command cli_extract;
extern const cli_command cli_export;
extern const cli_command cli_completion;

/* Ends with NULL. */
extern const cli_command *const cli_commands[];

/* Runs a command line, and gives its exit status. The Python package passes the function that loads a .py plug-in.
 * Without one, a command that needs it starts again inside Python. */
int au_py_main(int argc, char **argv, int (*load_python)(const char *path));

/* The command's options, then the common ones that it takes; NULL after the last. */
const cli_option *cli_option_at(const cli_command *command, int index);

/* The long spelling of a short option, or NULL. */
const char *cli_alias_of(const cli_option *o);

au_status cli_parse(au_arena *arena, const cli_command *command, int count, char **words, cli_arguments *arguments);
void cli_print_overview(FILE *out);
void cli_print_help(const cli_command *command);

/* The option's value ("" for a flag), or NULL if it was not given. */
const char *cli_value(const cli_arguments *arguments, const char *name);
au_status cli_values(au_arena *arena, const cli_arguments *arguments, const char *name, au_list *values);

/* Leaves `number` alone if the option was not given. */
au_status cli_number(const cli_arguments *arguments, const char *name, double low, double high, bool whole,
                     double *number);

/* From here on, no output of the command can replace a file that it reads, or another output. */
au_status cli_guard_files(au_arena *arena, const cli_command *command, const cli_arguments *arguments);

au_status cli_finishing(au_arena *arena, const cli_arguments *arguments, au_finishing *how);

/* The listener in a file, read as the options say. `path` may be NULL. */
static inline au_hrtf_source cli_listener(const cli_arguments *arguments, const char *path) {
    return (au_hrtf_source){path, arguments->reading};
}

/* Sends the library's notes and progress to standard error. `command` names the bar of work that is not counted. */
void cli_listen(const char *command);
void cli_stop_listening(void);

/* Before printing results: erases the bar, which stays away for a moment. */
void cli_clear_bar(void);

/* Prints and frees. */
au_status cli_print_json(cJSON *object);

#endif
