#include "os/checksum.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

#ifndef VARIANT
#define VARIANT checksum_baseline
#endif

uint64_t VARIANT(const void *bytes, size_t length)
{
    return XXH3_64bits(bytes, length);
}
