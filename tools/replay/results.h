/* Prints runs as they finish, as a table or as CSV. */
#pragma once

#include "replay/run.h"

void results_print_heading(const struct references *references, bool csv);
void results_print_run(const struct run *run, const struct references *references, bool csv);
