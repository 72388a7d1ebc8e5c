/* Prints the overview and each command's help, within 80 columns. */
#include "cli/cli.h"

#include <stdio.h>
#include <string.h>

enum { COLUMNS = 79, OPTION_COLUMNS = 26, COMMAND_COLUMNS = 13 };
enum { EXAMPLE_COLUMNS = 71 }; /* the man page indents an example, and cannot refill it */

/* Goes on from column `used`, and breaks lines between words. A new line begins with `indent` spaces. */
static void print_wrapped(FILE *out, int used, int indent, const char *text, bool is_command) {
    const char *line_end = is_command ? " \\" : "";
    int columns = is_command ? EXAMPLE_COLUMNS : COLUMNS;
    for (bool first = true; *text; first = false) {
        int length = (int)strcspn(text, " ");
        if (!first && used + 1 + length + (int)strlen(line_end) > columns)
            used = fprintf(out, "%s\n%*s", line_end, indent, "") - (int)strlen(line_end) - 1;
        else if (!first)
            used += fprintf(out, " ");
        used += fprintf(out, "%.*s", length, text);
        text += length + strspn(text + length, " ");
    }
    fputc('\n', out);
}

void cli_print_overview(FILE *out) {
    fputs("usage: auricle COMMAND ...\n\n", out);
    print_wrapped(out, 0, 0, "Trains networks on head-related transfer functions, and upsamples listeners with them.",
                  false);
    fputc('\n', out);
    for (const cli_command *const *command = cli_commands; *command; command++) {
        int used = fprintf(out, "  %-*s", COMMAND_COLUMNS - 2, (*command)->name);
        print_wrapped(out, used, COMMAND_COLUMNS, (*command)->summary, false);
    }
    fputs("\nexample:\n  auricle upsample --help\n", out);
}

/* Two spaces at least part an option from its meaning, which the scripts that make the manual rely on. */
static void print_option(const cli_option *o) {
    int used = printf("  %s", o->name);
    if (cli_alias_of(o)) used += printf(", %s", cli_alias_of(o));
    if (o->value) used += printf(" %s", o->value);
    if (used > OPTION_COLUMNS - 2) used = printf("\n") - 1;
    used += printf("%*s", OPTION_COLUMNS - used, "");
    print_wrapped(stdout, used, OPTION_COLUMNS, o->help, false);
}

void cli_print_help(const cli_command *command) {
    printf("usage: auricle %s%s%s", command->name, *command->operands ? " " : "", command->operands);
    for (const cli_option *o = command->options; o->name; o++) {
        if (o->required) printf(" %s %s", o->name, o->value);
    }
    printf(" [options]\n\n");
    print_wrapped(stdout, 0, 0, command->summary, false);
    printf("\n");
    for (int i = 0; cli_option_at(command, i); i++) print_option(cli_option_at(command, i));
    printf("\nexample:\n  ");
    print_wrapped(stdout, 2, 4, command->example, true);
}
