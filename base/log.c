/* Hands notes, warnings and progress to the program's listener. */
#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

static au_log_handler current;
static bool silent;

void au_mute(bool muted) { silent = muted; }

void au_set_log_handler(au_log_handler listener) { current = listener; }

__attribute__((format(printf, 2, 0))) static void tell(bool warning, const char *format, va_list args) {
    char text[16384];
    vsnprintf(text, sizeof text, format, args);
    if (current.message && !silent) current.message(warning, text);
}

void au_note(const char *format, ...) {
    va_list args;
    va_start(args, format);
    tell(false, format, args);
    va_end(args);
}

void au_warn(const char *format, ...) {
    va_list args;
    va_start(args, format);
    tell(true, format, args);
    va_end(args);
}

void au_progress(const char *task, long done, long total) {
    if (current.progress && !silent) current.progress(task, done, total);
}

double au_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
