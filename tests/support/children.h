/* Running part of a test in a child process, and learning how it ended. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Criterion's assertions do not work in a child. This one ends it with status 1. */
#define REQUIRE(condition) require(condition, #condition, __FILE__, __LINE__)
void require(bool holds, const char *text, const char *file, int line);

typedef void child_body(void *argument);

/* The child exits with 0 if `body` returns. It leaves no core, and has a time limit. */
pid_t start_child(child_body *body, void *argument);
/* The exit status, or minus the signal. */
int wait_for_child(pid_t child);

/* These fail the test unless the child ends as expected, with `message` in its standard error. */
void expect_success(child_body *body, void *argument);
void expect_signal(child_body *body, void *argument, int number, const char *message);
