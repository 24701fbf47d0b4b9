/* Handing out runs of units. These take the span lock themselves; failures leave a message. */
#pragma once

#include "heap/types.h"

/* `*is_clean` tells whether the span's whole pages read as zero. */
struct span *span_take(struct heap *heap, size_t length, size_t alignment, enum span_kind kind,
                       bool *is_clean);
void span_give(struct heap *heap, struct span *span);
/* Changes a large span's length without moving it. */
bool span_resize(struct heap *heap, struct span *span, size_t length);
/* Empties the stale spans. */
void spans_purge(struct heap *heap);

/* For building a copy of a heap: enters a span that is in no list. The span lock must be held. */
bool span_enter(struct heap *heap, struct span *span);

/* Zeroed bookkeeping memory. */
void *heap_table_allocate(struct heap *heap, size_t size);
void heap_table_free(struct heap *heap, void *block, size_t size);
