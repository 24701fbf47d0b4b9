#include "support/children.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { TIME_LIMIT_SECONDS = 100 };

void require(bool holds, const char *text, const char *file, int line)
{
    if (holds)
        return;
    dprintf(STDERR_FILENO, "%s:%d: %s does not hold\n", file, line, text);
    _exit(1);
}

/* A child that hangs in the fault handler has every other signal blocked. */
static void limit_time(void)
{
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec limit = {.it_value.tv_sec = TIME_LIMIT_SECONDS};
    REQUIRE(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    REQUIRE(timer_settime(timer, 0, &limit, NULL) == 0);
}

pid_t start_child(child_body *body, void *argument)
{
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child > 0)
        return child;
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    limit_time();
    body(argument);
    _exit(0);
}

int wait_for_child(pid_t child)
{
    int status;
    while (waitpid(child, &status, 0) != child)
        REQUIRE(errno == EINTR);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

struct captured {
    child_body *body;
    void *argument;
    int errors;
};

static void run_captured(void *argument)
{
    const struct captured *captured = argument;
    dup2(captured->errors, STDERR_FILENO);
    signal(SIGBUS, SIG_DFL); /* a sanitizer has handlers for these */
    signal(SIGABRT, SIG_DFL);
    captured->body(captured->argument);
}

static void expect_status(child_body *body, void *argument, int expected, const char *message)
{
    struct captured captured = {body, argument, memfd_create("errors", 0)};
    int status = wait_for_child(start_child(run_captured, &captured));
    char errors[2048] = "";
    cr_assert_geq(pread(captured.errors, errors, sizeof errors - 1, 0), 0);
    close(captured.errors);
    cr_assert_eq(status, expected, "status %d instead of %d: %s", status, expected, errors);
    cr_assert_not_null(strstr(errors, message), "no '%s' in '%s'", message, errors);
}

void expect_success(child_body *body, void *argument)
{
    expect_status(body, argument, 0, "");
}

void expect_signal(child_body *body, void *argument, int number, const char *message)
{
    expect_status(body, argument, -number, message);
}
