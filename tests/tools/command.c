#include "shell.h"

TestSuite(command, .timeout = 20, .init = shell_enter_scratch_folder,
          .fini = shell_remove_scratch_folder);

Test(command, prints_its_version)
{
    cr_assert_str_eq(output_of("spill --version"), "spill " SPILL_VERSION "\n");
}

Test(command, every_listed_subcommand_has_help_with_an_example)
{
    const char *verdicts =
        output_of("for name in $(spill --help | awk '/^  [a-z]/ { print $1 }'); do "
                  "spill help $name | grep -q Example && echo $name || echo MISSING; done");

    cr_assert_not_null(strstr(verdicts, "replay\n"));
    cr_assert_null(strstr(verdicts, "MISSING"), "%s", verdicts);
}

Test(command, a_wrong_subcommand_gets_the_choices)
{
    assert_refused("spill", 2, "Usage:");
    assert_refused("spill reply", 2, "unknown command 'reply'; choose from");
}

Test(command, lost_output_is_an_error)
{
    assert_refused("spill --help >/dev/full", 1, "cannot write");
}
