/*
 * userfaultfd, as a way to put bytes into an empty page without the lock on the address space.
 * Nobody serves its faults: a thread that touches an empty, registered page waits for the fill.
 */
#pragma once

#include "os/descriptor.h"

/* All zeros is closed. After fork it still leads to the parent. */
struct userfault {
    struct descriptor descriptor;
    void *keeper; /* a mapping that holds the file open, whatever happens to the descriptor */
};

/* Stays closed if the kernel refuses. */
void userfault_open(struct userfault *file);
/* Without this, a program that closed the descriptor would find zeros in empty pages. */
bool userfault_keep_alive(struct userfault *file);
/* Ends every registration, and wakes those who wait. */
void userfault_close(struct userfault *file);

static inline bool userfault_is_open(const struct userfault *file)
{
    return file->descriptor.is_open;
}

/* The range becomes a mapping of its own. Moving or replacing it ends the registration. */
bool userfault_register(const struct userfault *file, void *start, size_t length);
bool userfault_unregister(const struct userfault *file, void *start, size_t length);

/* All or, if false, nothing. The pages are as accessible as their mapping says. */
bool userfault_fill(const struct userfault *file, void *start, const void *bytes, size_t length);
/* Makes the threads that wait for these pages touch them again. */
void userfault_wake(const struct userfault *file, void *start, size_t length);
bool userfault_has_waiters(const struct userfault *file);
