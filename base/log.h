/* Notes, warnings and progress. The library prints nothing: it hands them to the program's log handler, if it has set
 * one. */
#ifndef AU_BASE_LOG_H
#define AU_BASE_LOG_H

#include "base/error.h"

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    void (*message)(bool warning, const char *text);
    void (*progress)(const char *task, long done, long total);
} au_log_handler;

void au_set_log_handler(au_log_handler listener);
void au_note(const char *format, ...) AU_PRINTF(1);
void au_warn(const char *format, ...) AU_PRINTF(1);
void au_progress(const char *task, long done, long total);

/* Seconds on a monotonic clock. */
double au_now(void);

/* While muted, nothing reaches the handler. */
void au_mute(bool muted);

#ifdef __cplusplus
}
#endif

#endif
