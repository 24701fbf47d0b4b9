/* Faults as a reference trace, for spill replay. */
#pragma once

#include "observe/output.h"

extern const struct output_kind trace_output;
