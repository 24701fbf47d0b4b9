/* spill run --stats */
#pragma once

#include <stdbool.h>

/*
 * Returns in a child, which goes on to execute the program. The parent prints the job's summary
 * when that ends, and then ends in the same way. False, with a message, if there is no child.
 */
bool continue_under_summary(char **argv);
