#pragma once

#include "replay/trace.h"

/* Opens bytes as if they were a file. */
struct lines *lines_from_memory(const void *data, size_t size);

/* Aborts if the reader breaks its contract on these bytes. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
