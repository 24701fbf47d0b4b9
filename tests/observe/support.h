#pragma once

#include "support/arenas.h"
#include "tools/shell.h"

#define SHELL_SUITE(name)                                               \
    TestSuite(name, .timeout = 120, .init = shell_enter_scratch_folder, \
              .fini = shell_remove_scratch_folder)

#define SUBJECT "\"$SPILL_TEST_SUBJECT\""

/* Defines `eventually COMMAND...` for a script. The test's time limit bounds it. */
#define EVENTUALLY                                                                               \
    "eventually() { until \"$@\"; do [ -e .out ] && kill -0 $PPID || exit 9; sleep 0.05; done; " \
    "}; "

#define assert_has(text, part) cr_assert_not_null(strstr(text, part), "no '%s' in: %s", part, text)
#define assert_lacks(text, part) cr_assert_null(strstr(text, part), "'%s' in: %s", part, text)

enum { DATA_SIZE = 4 * MIB };

/* Writes and verifies DATA_SIZE bytes, and leaves them allocated. */
void *page_through(spill_arena *arena);

/* The number that follows the first `label`, which must be there. */
double number_after(const char *text, const char *label);
