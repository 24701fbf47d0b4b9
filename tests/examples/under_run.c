/* The examples and benchmarks that go through `spill run`. */
#include <stdlib.h>

#include "tools/shell.h"

TestSuite(under_run, .init = shell_enter_scratch_folder, .fini = shell_remove_scratch_folder,
          .timeout = 240);

Test(under_run, numpy_gives_its_usual_answer_in_a_quarter_of_the_ram)
{
    if (shell("/usr/bin/python3 -c 'import numpy'") != 0)
        cr_skip_test("/usr/bin/python3 has no numpy");
    output_of("cp \"$SPILL_TEST_SOURCE/examples/numpy_matrix.py\" . && "
              "/usr/bin/python3 numpy_matrix.py >plain");
    const char *peak_kib =
        output_of("echo 'print(open(\"/proc/self/status\").read())' >>numpy_matrix.py && "
                  "spill run --ram 32M --quiet -- /usr/bin/python3 numpy_matrix.py >paged && "
                  "head -n 2 paged | diff - plain >&2 && sed -n 's/^VmHWM://p' paged");
    cr_assert_gt(strtol(peak_kib, NULL, 10), 0);
    cr_assert_lt(strtol(peak_kib, NULL, 10), 96 << 10, "%s", peak_kib);
    cr_assert_not_null(strstr(output_of("cat plain"), "the sum is 8380134720\n"));
}

Test(under_run, the_overhead_benchmark_fills_its_tables)
{
    const char *output = output_of("\"$SPILL_TEST_BUILD/bench/spill-bench\" overhead --dir . "
                                   "--ram 8M --pairs 1 --malloc-pairs 10000 --json");
    cr_assert_eq(count_in(output, "\"spill_ns\""), 4, "%s", output);
    cr_assert_eq(count_in(output, "\"extra_ms\""), 5, "%s", output);
    cr_assert_eq(count_in(output, "null"), 0, "%s", output);
}
