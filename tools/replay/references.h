/*
 * A parsed trace, which can be played any number of times even if it came from a pipe. A long one
 * is kept in an unnamed file, so memory grows with its distinct pages and not with its length.
 */
#pragma once

#include "replay/trace.h"

struct reference {
    uint32_t page : 31; /* below references.pages */
    uint32_t write : 1;
};

struct references {
    uint64_t count;
    uint32_t pages;

    struct reference *buffer;
    size_t buffered;
    int file; /* -1 while everything fits in the buffer */
};

typedef void reference_player(void *context, const struct reference *batch, size_t count);

/* These two print a message before they return false. */
bool references_load(struct references *references, const char *path,
                     const struct trace_settings *settings);
bool references_play(struct references *references, reference_player *player, void *context);

/* Also after a failed load. */
void references_free(struct references *references);
