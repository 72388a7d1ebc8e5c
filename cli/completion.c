/* `auricle completion`: prints a shell's completion script, made from the tables of commands and options. */
#include "base/files.h"
#include "cli/cli.h"
#include "train/run.h"

#include <stdio.h>
#include <string.h>

/* What an option's value may be: these words, parted by spaces, and perhaps a file. */
typedef struct {
    const char *words;
    bool files;
} candidates;

/* Values by the names that the help gives them. Any other is a path. */
static const char NOT_PATHS[] = " N X HZ MS DB METRES DEGREES SAMPLES TEXT NAME FORM KEY=VALUE diffuse-field ";

static au_status find_candidates(au_arena *arena, const cli_option *o, candidates *c) {
    au_string words = {.arena = arena};
    au_list choices = {0};
    const char *listed = o->choices ? o->choices : !strcmp(o->value, "LAYOUT") ? AU_LAYOUT_NAMES : "";
    AU_TRY(au_split(arena, listed, ",", &choices));
    for (int i = 0; i < choices.count; i++) {
        const char *choice = choices.items[i]; /* the layouts end with "5deg and the like" */
        au_append(&words, "%s%.*s", i ? " " : "", (int)strcspn(choice, " "), choice);
    }
    au_list configs = {0};
    if (!strcmp(o->name, "--config")) AU_TRY(au_shipped_configs(arena, &configs));
    for (int i = 0; i < configs.count; i++)
        au_append(&words, "%s%s", words.length ? " " : "", au_base_name(configs.items[i]));
    const char *kind = au_format(arena, " %s ", o->value);
    AU_NEED(kind && au_string_text(&words));
    *c = (candidates){words.text, !strstr(NOT_PATHS, kind)};
    return AU_OK;
}

static const char BASH_BEGINNING[] =
    "# Completion of auricle and train for bash, from `auricle completion bash`.\n"
    "_auricle() {\n"
    "    local word=${COMP_WORDS[COMP_CWORD]} option=${COMP_WORDS[COMP_CWORD - 1]} command=${COMP_WORDS[1]}\n"
    "    local words='' files=''\n"
    "    # Bash takes --option=value for three words.\n"
    "    if [[ $word == = ]]; then word=''; elif [[ $option == = ]]; then option=${COMP_WORDS[COMP_CWORD - 2]}; fi\n"
    "    if [[ ${COMP_WORDS[0]##*/} == train ]]; then command=train; elif ((COMP_CWORD == 1)); then command=''; fi\n"
    "    case \"$command $option\" in\n";

static const char BASH_END[] =
    "    esac\n"
    "    mapfile -t COMPREPLY < <(compgen -W \"$words\" -- \"$word\")\n"
    "    # With no word to offer, the shell's own completion of file names takes over, and does their quoting.\n"
    "    if [[ $files ]]; then compopt -o default 2>/dev/null; fi\n"
    "    if [[ $files && ${#COMPREPLY[@]} != 0 ]]; then\n"
    "        compopt -o filenames 2>/dev/null\n"
    "        mapfile -t -O \"${#COMPREPLY[@]}\" COMPREPLY < <(compgen -f -- \"$word\")\n"
    "    fi\n"
    "}\n"
    "complete -F _auricle auricle train\n";

static au_status print_bash_command(au_arena *arena, const cli_command *command) {
    for (int i = 0; cli_option_at(command, i); i++) {
        const cli_option *o = cli_option_at(command, i);
        candidates c;
        if (!o->value) continue;
        AU_TRY(find_candidates(arena, o, &c));
        printf("    '%s %s'", command->name, o->name);
        if (cli_alias_of(o)) printf(" | '%s %s'", command->name, cli_alias_of(o));
        printf(") words='%s' files=%s ;;\n", c.words, c.files ? "yes" : "''");
    }
    printf("    '%s '*)\n        if [[ $word == -* || %d == 0 ]]; then words='--help", command->name,
           command->operand_count);
    for (int i = 0; cli_option_at(command, i); i++) {
        const cli_option *o = cli_option_at(command, i);
        printf(" %s%s%s", o->name, cli_alias_of(o) ? " " : "", cli_alias_of(o) ? cli_alias_of(o) : "");
    }
    if (command->operand_choices)
        printf("'; else words='%s'; fi ;;\n", command->operand_choices);
    else
        printf("'; else files=yes; fi ;;\n");
    return AU_OK;
}

static au_status print_bash(au_arena *arena) {
    printf("%s    ' '*) words='--help --version", BASH_BEGINNING);
    for (const cli_command *const *command = cli_commands; *command; command++) printf(" %s", (*command)->name);
    printf("' ;;\n");
    for (const cli_command *const *command = cli_commands; *command; command++)
        AU_TRY(print_bash_command(arena, *command));
    fputs(BASH_END, stdout);
    return AU_OK;
}

/* Within single quotes, and within a description, whose brackets and colons are syntax. */
static void print_zsh_text(const char *text) {
    for (; *text; text++) {
        if (*text == '\'')
            fputs("'\\''", stdout);
        else
            printf("%s%c", strchr("[]:\\", *text) ? "\\" : "", *text);
    }
}

static au_status print_zsh_option(au_arena *arena, const cli_option *o, const char *name) {
    candidates c = {""};
    if (o->value) AU_TRY(find_candidates(arena, o, &c));
    printf(" \\\n            '%s%s%s[", o->repeats ? "*" : "", name, o->value && name[1] == '-' ? "=" : "");
    print_zsh_text(o->help);
    printf("]");
    if (o->value) printf(":%s:", o->value);
    if (*c.words && c.files)
        printf("{compadd -- %s; _files}", c.words);
    else if (*c.words)
        printf("(%s)", c.words);
    else if (o->value)
        printf("%s", c.files ? "_files" : " ");
    printf("'");
    return AU_OK;
}

static au_status print_zsh(au_arena *arena) {
    printf("#compdef auricle train\n# Completion for zsh, from `auricle completion zsh`.\n"
           "_auricle() {\n    if [[ ${words[1]:t} != train ]]; then\n"
           "        if ((CURRENT == 2)); then\n            local -a names=(\n");
    for (const cli_command *const *command = cli_commands; *command; command++) {
        printf("                '%s:", (*command)->name);
        print_zsh_text((*command)->summary);
        printf("'\n");
    }
    printf("            )\n            _describe command names\n            return\n        fi\n"
           "        shift words\n        ((CURRENT--))\n    fi\n    case ${words[1]:t} in\n");
    for (const cli_command *const *each = cli_commands; *each; each++) {
        const cli_command *command = *each;
        printf("    %s)\n        _arguments '--help[print the options and an example]'", command->name);
        for (int i = 0; cli_option_at(command, i); i++) {
            const cli_option *o = cli_option_at(command, i);
            AU_TRY(print_zsh_option(arena, o, o->name));
            if (cli_alias_of(o)) AU_TRY(print_zsh_option(arena, o, cli_alias_of(o)));
        }
        for (int i = 0; i < command->operand_count; i++) {
            if (command->operand_choices)
                printf(" ':%s:(%s)'", command->operands, command->operand_choices);
            else
                printf(" ':file:_files'");
        }
        printf(" ;;\n");
    }
    /* It serves both in a folder of $fpath and when it is sourced. */
    printf("    esac\n}\nif [[ $funcstack[1] == _auricle ]]; then _auricle \"$@\"; else compdef _auricle auricle "
           "train; fi\n");
    return AU_OK;
}

static au_status complete(au_arena *arena, const cli_arguments *arguments) {
    const char *shell = arguments->operands.items[0];
    if (!strcmp(shell, "bash")) return print_bash(arena);
    if (!strcmp(shell, "zsh")) return print_zsh(arena);
    return au_misuse("the shell is '%s', expected bash or zsh", shell);
}

const cli_command cli_completion = {
    .name = "completion",
    .operands = "SHELL",
    .operand_count = 1,
    .operand_choices = "bash zsh",
    .summary = "Prints the script that completes Auricle's commands in bash or zsh.",
    .example = "source <(auricle completion bash)",
    .run = complete,
};
