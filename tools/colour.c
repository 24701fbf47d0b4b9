#include "colour.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool is_wanted(void)
{
    const char *refusal = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");

    return !(refusal && *refusal) && terminal && strcmp(terminal, "dumb") != 0 &&
           isatty(STDOUT_FILENO);
}

const char *colour(enum colour wanted)
{
    static const char *const sequences[] = {
        [PLAIN] = "\033[0m",     [BOLD] = "\033[1m",    [DIM] = "\033[0;2m",
        [REVERSE] = "\033[7m",   [RED] = "\033[0;31m",  [GREEN] = "\033[0;32m",
        [YELLOW] = "\033[0;33m", [BLUE] = "\033[0;94m",
    };
    static bool is_known, is_on;

    if (!is_known)
        is_on = is_wanted();
    is_known = true;
    return is_on ? sequences[wanted] : "";
}
