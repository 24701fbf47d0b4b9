#include "os/userfault.h"

#include "os/kernel.h"
#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <liburing.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <sys/ioctl.h>

static long request(const struct userfault *file, unsigned long number, void *argument)
{
    return KERNEL(ioctl, file->descriptor.fd, number, argument);
}

void userfault_open(struct userfault *file)
{
    /* This mode needs no privilege, and lets a system call on an empty page fail as it should. */
    long fd = KERNEL(userfaultfd, O_CLOEXEC | O_NONBLOCK | UFFD_USER_MODE_ONLY);
    if (fd < 0)
        return;
    descriptor_adopt(&file->descriptor, (int)fd);
    if (request(file, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}) != 0)
        userfault_close(file);
}

/* A ring holds the files that are registered with it, and a mapping holds the ring. */
bool userfault_keep_alive(struct userfault *file)
{
    long ring = KERNEL(io_uring_setup, KERNEL_RING_ENTRIES, &(struct io_uring_params){0});
    if (ring < 0)
        return false;
    long result = KERNEL(io_uring_register, ring, IORING_REGISTER_FILES, &file->descriptor.fd, 1);
    if (result == 0)
        result = memory_mmap(NULL, kernel_page_size(), PROT_READ, MAP_SHARED, (int)ring,
                             (int64_t)IORING_OFF_SQES);
    KERNEL(close, ring);
    file->keeper = kernel_failed(result) ? NULL : (void *)result;
    return file->keeper != NULL;
}

void userfault_close(struct userfault *file)
{
    descriptor_close(&file->descriptor);
    memory_unmap(file->keeper, kernel_page_size());
    file->keeper = NULL;
}

bool userfault_register(const struct userfault *file, void *start, size_t length)
{
    struct uffdio_register range = {{(uintptr_t)start, length},
                                    .mode = UFFDIO_REGISTER_MODE_MISSING};
    return request(file, UFFDIO_REGISTER, &range) == 0 && range.ioctls != 0;
}

bool userfault_unregister(const struct userfault *file, void *start, size_t length)
{
    return request(file, UFFDIO_UNREGISTER, &(struct uffdio_range){(uintptr_t)start, length}) == 0;
}

/* Threads may write to the first part as soon as it is there, so it cannot be taken back. */
bool userfault_fill(const struct userfault *file, void *start, const void *bytes, size_t length)
{
    int attempts = 0;
    for (size_t done = 0; done < length;) {
        struct uffdio_copy copy = {(uintptr_t)start + done, (uintptr_t)bytes + done,
                                   .len = length - done};
        long error = request(file, UFFDIO_COPY, &copy);
        if (copy.copy > 0)
            done += (size_t)copy.copy;
        else if (done == 0)
            return false;
        else
            memory_pause_or_die(&attempts, error ? error : -EBADF, "fill", start);
    }
    return true;
}

void userfault_wake(const struct userfault *file, void *start, size_t length)
{
    request(file, UFFDIO_WAKE, &(struct uffdio_range){(uintptr_t)start, length});
}

bool userfault_has_waiters(const struct userfault *file)
{
    struct pollfd poll = {file->descriptor.fd, .events = POLLIN};
    return KERNEL(ppoll, &poll, 1, &(struct timespec){0}) > 0;
}
