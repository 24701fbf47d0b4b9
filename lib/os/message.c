#include "os/message.h"

#include "os/kernel.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static THREAD_LOCAL char last[MESSAGE_MAX];

int fail(int error, const char *format, ...)
{
    char text[MESSAGE_MAX]; /* an argument may be the previous message */
    va_list arguments;
    va_start(arguments, format);
    size_t length = text_vformat(text, sizeof text, format, arguments);
    va_end(arguments);
    memcpy(last, text, length + 1);
    return error < 0 ? error : -error;
}

const char *last_failure(void)
{
    return last;
}

PRINTF_LIKE(1, 0) static void print_line(const char *format, va_list arguments)
{
    char line[MESSAGE_MAX + 128];
    size_t length = text_format(line, sizeof line, "spill: ");
    length += text_vformat(line + length, sizeof line - length, format, arguments);
    line[length++] = '\n';
    KERNEL(write, STDERR_FILENO, line, length);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
}

void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(format, arguments);
    va_end(arguments);
    abort();
}
