/* What the C tests share. They run from the root of the repository. */
#ifndef AU_TESTS_TESTING_H
#define AU_TESTS_TESTING_H

#include "base/arena.h"

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

/* `make test ONLY=pattern` chooses tests through this variable. */
__attribute__((constructor)) static void choose_tests(void) {
    const char *filter = getenv("AURICLE_TEST_FILTER");
    if (filter) cmocka_set_test_filter(filter);
}

/* cmocka leaves a failed test by a long jump, which the static analyser cannot see. */
#define fail_with(...) (print_error(__VA_ARGS__), print_error("\n"), fail(), __builtin_unreachable())

#define TEST(name) static void name(void **state __attribute__((unused)))

#define assert_ok(call)                                        \
    do {                                                       \
        if ((call) != AU_OK) fail_with("%s", au_last_error()); \
    } while (0)

#define assert_refused(call, words)                                                           \
    do {                                                                                      \
        assert_int_not_equal(call, AU_OK);                                                    \
        if (!strstr(au_last_error(), words)) fail_msg("the message is: %s", au_last_error()); \
    } while (0)

/* Fails on NaN, unlike cmocka's own. */
#define assert_near(found, expected, tolerance)                               \
    do {                                                                      \
        double found_ = (found);                                              \
        double expected_ = (expected);                                        \
        if (!(fabs(found_ - expected_) <= (tolerance)))                       \
            fail_msg("%s is %.9g, expected %.9g", #found, found_, expected_); \
    } while (0)

#endif
