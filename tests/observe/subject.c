/* An ordinary program for spill run. It carries out its arguments, one after another. */
#include "util/basics.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STRIDE = 4096 };

static void touch(size_t size)
{
    volatile char *block = malloc(size);
    for (size_t at = 0; at < size; at += STRIDE)
        block[at] = 1;
    for (size_t at = 0; at < size; at += STRIDE)
        if (block[at] != 1)
            abort();
    free((void *)block);
}

static void page(void)
{
    touch(4 * MIB);
}

static void fault(void)
{
    touch(200 * KIB);
}

/* The parent goes on once the child has carried out the rest. */
static void split(void)
{
    if (fork() > 0)
        wait(NULL);
}

static void say_ready(void)
{
    printf("%d\n", getpid());
    fflush(stdout);
}

static void await_input(void)
{
    char byte;
    if (read(STDIN_FILENO, &byte, 1) < 0)
        abort();
}

/* Real-time signals queue, so a duplicate shows. The second kind ends the count. */
static void count_signals(void)
{
    sigset_t set;
    int count = 0;
    sigemptyset(&set);
    sigaddset(&set, SIGRTMIN);
    sigaddset(&set, SIGRTMIN + 1);
    sigprocmask(SIG_BLOCK, &set, NULL);
    say_ready();
    while (sigwaitinfo(&set, NULL) == SIGRTMIN)
        count++;
    exit(count);
}

static void close_errors(void)
{
    close(STDERR_FILENO);
}

static void leave_at_once(void)
{
    _exit(7);
}

static void be_killed(void)
{
    raise(SIGKILL);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } steps[] = {
        {"page", page},          {"fault", fault},         {"fork", split},
        {"ready", say_ready},    {"await", await_input},   {"count", count_signals},
        {"close", close_errors}, {"_exit", leave_at_once}, {"kill", be_killed},
    };
    for (int i = 1; i < argc; i++)
        for (size_t step = 0; step < COUNT_OF(steps); step++)
            if (strcmp(argv[i], steps[step].name) == 0)
                steps[step].run();
    return 0;
}
