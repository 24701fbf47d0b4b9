/* The disk by itself, which no pager can outrun. */
#pragma once

#include <stddef.h>

/* In MiB a second; NaN where the file system refuses direct I/O. */
struct disk_rates {
    double read, write;
};

/* An unnamed file whose space is already allocated. */
int scratch_file(const char *folder, size_t size);

/* Writes `size` bytes and reads them back: direct I/O, in requests of 1 MiB, eight at a time. */
struct disk_rates disk_measure(const char *folder, size_t size);
