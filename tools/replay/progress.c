#include "replay/progress.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

static const double quiet_seconds = 0.5;
static const double redraw_seconds = 0.1;

static char task[64];
static double next_draw; /* 0 until the first update */
static int shown_width;

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

void progress_set_task(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(task, sizeof(task), format, arguments);
    va_end(arguments);
}

void progress_update(uint64_t references, double fraction)
{
    if (next_draw == 0)
        next_draw = now() + quiet_seconds;
    if (now() < next_draw || !isatty(STDERR_FILENO))
        return;
    next_draw = now() + redraw_seconds;
    progress_clear();
    shown_width = fprintf(stderr, "%s: %.1f million references", task, (double)references / 1e6);
    if (fraction >= 0)
        shown_width += fprintf(stderr, ", %.0f%%", 100 * fraction);
}

void progress_clear(void)
{
    if (shown_width > 0)
        fprintf(stderr, "\r%*s\r", shown_width, "");
    shown_width = 0;
}
