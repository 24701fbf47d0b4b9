#include "util/text.h"
#include "os/message.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

TestSuite(text, .timeout = 60);

Test(text, formats_as_printf_does)
{
    char ours[128];
    char theirs[128];
#define SAMPLE \
    "%s %c %d %ld %03u %zu %lx %p 5%%", "a", 'b', -7, LONG_MIN, 4U, SIZE_MAX, 255UL, (void *)ours
    cr_assert_eq(text_format(ours, sizeof ours, SAMPLE),
                 (size_t)snprintf(theirs, sizeof theirs, SAMPLE));
    cr_assert_str_eq(ours, theirs);
}

Test(text, is_cut_to_fit)
{
    char buffer[] = "untouched";
    cr_assert_eq(text_format(buffer, 0, "%d", 1), 0);
    cr_assert_str_eq(buffer, "untouched");
    cr_assert_eq(text_format(buffer, 4, "%d", 123456), 3);
    cr_assert_str_eq(buffer, "123");
}

Test(text, sizes_read_as_people_write_them)
{
    cr_assert_eq(strcmp(SIZE_TEXT(0), "0 bytes"), 0);
    cr_assert_eq(strcmp(SIZE_TEXT(64 * KIB), "64 KiB"), 0);
    cr_assert_eq(strcmp(SIZE_TEXT(GIB + GIB / 2), "1.5 GiB"), 0);
    cr_assert_eq(strcmp(SIZE_TEXT(UINT64_MAX), "16 EiB"), 0);
}

Test(text, errors_have_names_whatever_their_sign)
{
    cr_assert_str_eq(text_of_errno(-EIO), text_of_errno(EIO));
    cr_assert_str_eq(text_of_errno(4000), "Unknown error");
}

Test(text, a_failure_may_quote_the_previous_one)
{
    cr_assert_eq(fail(EIO, "inner"), -EIO);
    cr_assert_eq(fail(-EIO, "outer: %s", last_failure()), -EIO);
    cr_assert_str_eq(last_failure(), "outer: inner");
}
