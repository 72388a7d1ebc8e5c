/* Keeps each thread's latest error message. */
#include "base/error.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

enum { MESSAGE_BYTES = 16384 };
static _Thread_local char message[MESSAGE_BYTES];

static atomic_ulong messages_set;                  /* by all threads, so that a mark holds on any of them */
static _Thread_local unsigned long message_number; /* of this thread's latest */

const char *au_last_error(void) { return message; }

unsigned long au_error_mark(void) { return atomic_load(&messages_set); }

bool au_error_since(unsigned long mark) { return message_number > mark; }

void au_set_error(const char *format, ...) {
    char text[MESSAGE_BYTES];
    va_list args;
    va_start(args, format);
    int length = vsnprintf(text, sizeof text, format, args);
    va_end(args);
    if (length >= MESSAGE_BYTES) memcpy(text + MESSAGE_BYTES - 4, "...", 4);
    memcpy(message, text, strlen(text) + 1);
    message_number = atomic_fetch_add(&messages_set, 1) + 1;
}

au_status au_error_context(au_status status, const char *where) {
    if (status != AU_OK) au_set_error("%s: %s", where, message);
    return status;
}

void au_keep_failure(au_status status, char *kept, unsigned long size) {
    if (status == AU_OK) return;
#pragma omp critical(au_failure)
    snprintf(kept, size, "%s", au_last_error());
}
