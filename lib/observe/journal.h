/* Counters as lines of text. */
#pragma once

#include "observe/output.h"

extern const struct output_kind log_output;    /* what each reclaimer pass changed */
extern const struct output_kind series_output; /* all counters at every interval, as JSON Lines */
