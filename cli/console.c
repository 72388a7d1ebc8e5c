/* Results go to standard output. Progress goes to standard error: a bar on a terminal, plain lines elsewhere. */
#include "base/log.h"
#include "cli/cli.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { BAR_CELLS = 20 };

static struct {
    const char *task;
    double started, shown;
    long first;
    char line[160];
} bar;

static bool on_terminal;

void cli_clear_bar(void) {
    if (bar.line[0]) fputs("\r\033[K", stderr);
    bar.line[0] = 0;
}

static void show_message(bool warning, const char *text) {
    fprintf(stderr, "%s%s%s\n%s", bar.line[0] ? "\r\033[K" : "", warning ? "warning: " : "", text, bar.line);
}

static void show_progress(const char *task, long done, long total) {
    double now = au_now();
    if (!bar.task || strcmp(bar.task, task) != 0) {
        bar.task = task;
        bar.started = bar.shown = now;
        bar.first = done;
    }
    if (done >= total) cli_clear_bar();
    if (done >= total || done == bar.first || now - bar.shown < (on_terminal ? 0.1 : 30)) return;
    bar.shown = now;
    double rate = (double)(done - bar.first) / (now - bar.started);
    double fraction = (double)done / (double)total;
    long left = (long)((double)(total - done) / rate);
    char numbers[96];
    char cells[BAR_CELLS + 1] = {0};
    snprintf(numbers, sizeof numbers, "%3.0f%%  %.3g/s  %ld:%02ld:%02ld left", 100 * fraction, rate, left / 3600,
             left / 60 % 60, left % 60);
    if (!on_terminal) {
        fprintf(stderr, "%s %s\n", task, numbers);
        return;
    }
    for (int i = 0; i < BAR_CELLS; i++) cells[i] = i < fraction * BAR_CELLS ? '#' : '-';
    snprintf(bar.line, sizeof bar.line, "%s [%s] %s", task, cells, numbers);
    fprintf(stderr, "\r\033[K%s", bar.line);
}

void cli_listen(void) {
    on_terminal = isatty(STDERR_FILENO);
    au_set_log_handler((au_log_handler){show_message, show_progress});
}

au_status cli_print_json(cJSON *object) {
    char *text = cJSON_PrintUnformatted(object);
    cJSON_Delete(object);
    if (!text) return au_fail("out of memory");
    puts(text);
    cJSON_free(text);
    return AU_OK;
}
