/* Picks the command, loads its plug-ins, and turns its result into an exit status. */
#include "base/files.h"
#include "base/internal/inputs.h"
#include "cli/cli.h"
#include "include/auricle.h"

#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

const cli_command *const cli_commands[] = {
    &cli_train,   &cli_sample, &cli_subsample, &cli_upsample, &cli_suggest, &cli_measure,  &cli_convert,    &cli_render,
    &cli_extract, &cli_eval,   &cli_export,    &cli_inspect,  &cli_bench,   &cli_selftest, &cli_completion, NULL};

static struct {
    char **words;
    int (*load_python)(const char *path);
} process;

static const char *loading_plugin; /* while the system's loader has it */

/* A plug-in's own code may follow a null pointer, which no check of ours comes before, and a damaged one may crash the
 * loader. Any other fault happens again when this returns, and then takes its usual course. */
static void explain_crash(int number, siginfo_t *info, void *context) {
    enum { NULL_PAGES = 1 << 16 }; /* bytes that are never mapped */
    (void)context;
    char text[2048] = "\nerror: ";
    size_t start = strlen(text);
    size_t room = sizeof text - start - 1;
    bool is_null = number == SIGSEGV && (uintptr_t)info->si_addr < NULL_PAGES;
    if (loading_plugin) {
        snprintf(text + start, room, "%s: crashed as it loaded, so it is probably damaged; build it again",
                 loading_plugin);
    } else if (!is_null || !au_describe_model_crash(text + start, room)) {
        if (info->si_code <= 0) raise(number); /* it was sent, so it would not come again */
        return;
    }
    size_t length = strlen(text);
    text[length] = '\n';
    au_abandon_outputs();
    (void)!write(STDERR_FILENO, text, length + 1);
    _exit(AU_FAILED);
}

/* Runs the same command inside Python, with this installation's library. Returns only if that cannot start. An
 * installation keeps the package in share/; a wheel has it on Python's own path. */
static au_status restart_in_python(const char *path) {
    AU_SCOPE(scope);
    const char *chosen = getenv("AURICLE_PYTHON");
    const char *python = chosen && *chosen ? chosen : "python3";
    const char *prefix = au_installed_path(&scope, ".");
    const char *script = "import sys; sys.path[0] = sys.argv[1] + '/share/auricle/python'; "
                         "import auricle_commands; auricle_commands.run_with_python_models()";
    const char *start[] = {python, "-u", "-c", script, prefix};
    au_list words = {0};
    AU_NEED(prefix);
    for (int i = 0; i < AU_COUNT(start); i++) AU_TRY(au_list_add(&scope, &words, start[i]));
    for (char **word = process.words; *word; word++) AU_TRY(au_list_add(&scope, &words, *word));
    AU_NEW(&scope, char *, ended, words.count + 1);
    memcpy(ended, words.items, (size_t)words.count * sizeof(char *));
    execvp(python, ended);
    return au_fail("%s: needs Python, and '%s' cannot start (%s); AURICLE_PYTHON chooses another", path, python,
                   strerror(errno));
}

static au_status load_plugin(const char *path) {
    static const int faults[] = {SIGSEGV, SIGBUS, SIGILL};
    if (au_has_suffix(path, ".py")) {
        AU_TRY(au_record_input(path));
        return process.load_python ? (au_status)process.load_python(path) : restart_in_python(path);
    }
    for (int i = 0; i < AU_COUNT(faults); i++)
        sigaction(faults[i],
                  &(struct sigaction){.sa_sigaction = explain_crash, .sa_flags = (int)(SA_SIGINFO | SA_RESETHAND)},
                  NULL);
    loading_plugin = path;
    au_status status = (au_status)au_load_plugin(path);
    loading_plugin = NULL;
    return status;
}

static au_status run_command(au_arena *arena, const cli_command *command, const cli_arguments *arguments) {
    au_list plugins = {0};
    cli_listen(command->name);
    AU_TRY(cli_guard_files(arena, command, arguments));
    AU_TRY(cli_values(arena, arguments, "--plugin", &plugins));
    for (int i = 0; i < plugins.count; i++) AU_TRY(load_plugin(plugins.items[i]));
    return command->run(arena, arguments);
}

static au_status run(const char *name, int count, char **words) {
    AU_SCOPE(scope);
    const cli_command *command = &cli_train;
    for (const cli_command *const *other = cli_commands; *other; other++) {
        if (au_edit_distance(name, (*other)->name) < au_edit_distance(name, command->name)) command = *other;
    }
    if (*name == '-') return au_misuse("found %s, expected a command; options go after it", name);
    if (strcmp(name, command->name) != 0)
        return au_misuse("unknown command '%s'; the nearest is '%s'", name, command->name);
    cli_arguments arguments;
    au_status status = cli_parse(&scope, command, count, words, &arguments);
    if (status == AU_OK && arguments.help)
        cli_print_help(command);
    else if (status == AU_OK)
        status = run_command(&scope, command, &arguments);
    return status == AU_USAGE ? au_misuse("%s\nsee 'auricle %s --help'", au_last_error(), name) : status;
}

static void end_by_signal(int number) {
    au_abandon_outputs();
    raise(number);
}

/* Each keeps its usual effect, and one that is ignored, as under nohup, stays so. */
static void tidy_up_on_signals(void) {
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
    for (int i = 0; i < AU_COUNT(numbers); i++) {
        struct sigaction before;
        if (!sigaction(numbers[i], NULL, &before) && before.sa_handler != SIG_IGN)
            sigaction(numbers[i], &(struct sigaction){.sa_handler = end_by_signal, .sa_flags = (int)SA_RESETHAND},
                      NULL);
    }
}

/* An earlier write may have failed, and a network file system may report that only on closing. */
static au_status close_standard_output(void) {
    errno = 0;
    bool failed = fflush(stdout) || ferror(stdout);
    if (!failed && (!fclose(stdout) || errno == EBADF)) return AU_OK;
    return au_fail("cannot write to standard output: %s", errno ? strerror(errno) : "it was cut short");
}

int au_py_main(int argc, char **argv, int (*load_python)(const char *path)) {
    process.words = argv;
    process.load_python = load_python;
    signal(SIGXFSZ, SIG_IGN); /* a file size limit is then an error like a full disk */
    tidy_up_on_signals();
    setenv("HDF5_USE_FILE_LOCKING", "FALSE",
           0); /* outputs are renamed into place, and shared disks may have no locks */
#ifdef __GLIBC__
    /* Otherwise each listener's few megabytes go back to the kernel, and are faulted in again for the next. */
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);
#endif
    au_status status = AU_OK;
    if (!strcmp(au_base_name(argv[0]), "train")) {
        status = run("train", argc - 1, argv + 1);
    } else if (argc < 2) {
        cli_print_overview(stderr);
        return AU_USAGE;
    } else if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
        cli_print_overview(stdout);
    } else if (!strcmp(argv[1], "--version")) {
        puts("auricle " AU_VERSION);
    } else {
        status = run(argv[1], argc - 2, argv + 2);
    }
    cli_stop_listening();
    if (status == AU_OK) status = close_standard_output();
    if (status != AU_OK) fprintf(stderr, "error: %s\n", au_last_error());
    return (int)status;
}
