/* Where swap files go, and making one. */
#pragma once

#include "os/descriptor.h"

#include <limits.h>

/*
 * Puts in `path` the absolute name of the `wanted` folder or, for NULL, of a writable one that is
 * not RAM. 0, or -errno with a message.
 */
int swap_folder_choose(const char *wanted, char path[PATH_MAX]);
bool swap_folder_is_ram(const char *path);
#define SWAP_IN_RAM_WARNING \
    "%s is in RAM, so swapping to it saves no memory; choose a folder on a disk"

/* Opens a private file that has no name. `*direct` asks for O_DIRECT and tells if it works. */
int swap_folder_create(const char *path, struct descriptor *file, bool *direct);
