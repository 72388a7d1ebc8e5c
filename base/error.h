/* Errors are values: a function returns a status, and leaves the message with the calling thread. */
#ifndef AU_BASE_ERROR_H
#define AU_BASE_ERROR_H

#include "base/compat.h"

#include <stdbool.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The values are also the programs' exit statuses. */
typedef enum { AU_OK = 0, AU_FAILED = 1, AU_USAGE = 2 } au_status;

#define AU_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* The message of this thread's latest failure. */
const char *au_last_error(void);

/* Sets the message. The arguments may include au_last_error(). */
void au_set_error(const char *format, ...) AU_PRINTF(1);

#define au_fail(...) (au_set_error(__VA_ARGS__), AU_FAILED)
#define au_misuse(...) (au_set_error(__VA_ARGS__), AU_USAGE)

/* To tell a new message from one that an earlier failure left: take a mark before a call, and ask afterwards whether
 * this thread has set a message since. */
unsigned long au_error_mark(void);
bool au_error_since(unsigned long mark);

/* Puts "where: " before the message if `status` is a failure, and passes the status on. */
au_status au_error_context(au_status status, const char *where);

/* For parallel loops, where each thread has a message of its own. After a failure it copies that message to `kept`,
 * which the threads share. */
void au_keep_failure(au_status status, char *kept, unsigned long size);

#define AU_TRY(call)                        \
    do {                                    \
        au_status tried_ = (call);          \
        if (tried_ != AU_OK) return tried_; \
    } while (0)

/* For calls that return NULL or false on failure, having set the message. */
#define AU_NEED(result)                  \
    do {                                 \
        if (!(result)) return AU_FAILED; \
    } while (0)

#ifdef __cplusplus
}
#endif

#endif
