/* Runs the built command as a user would: from a shell, in a folder of the test's own. */
#pragma once

#include <criterion/criterion.h>
#include <string.h>

#include "cli.h"

extern struct shell_result {
    int status;
    char out[1 << 20];
    char err[1 << 14];
} shell_result;

/* For a suite's .init and .fini. */
void shell_enter_scratch_folder(void);
void shell_remove_scratch_folder(void);

/* `spill` in the script is the built command. Fills shell_result and returns the status. */
PRINTF_LIKE(1, 2) int shell(const char *format, ...);

/* The standard output of a script that must succeed and print no message. */
#define output_of(...) (shell(__VA_ARGS__), shell_checked_output())
const char *shell_checked_output(void);

/* The script must end with `status`, say `message` and print no results. */
void assert_refused(const char *script, int status, const char *message);

void write_file(const char *path, const char *text);
size_t count_in(const char *text, const char *part);
