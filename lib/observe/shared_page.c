#include "observe/shared_page.h"

#include "os/kernel.h"
#include "os/memory.h"
#include "util/text.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum { SEALS = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL, OWNER_ONLY = 0600 };

static int map(void **page, int fd)
{
    long address = memory_mmap(NULL, SHARED_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (kernel_failed(address))
        return (int)address;
    *page = (void *)address;
    return 0;
}

int shared_page_create(void **page, struct descriptor *file, const char *name)
{
    if (kernel_limit(RLIMIT_FSIZE) < SHARED_PAGE_SIZE)
        return -EFBIG; /* trying would raise SIGXFSZ */
    long fd = KERNEL(memfd_create, name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0)
        return (int)fd;
    descriptor_adopt(file, (int)fd);
    long error = KERNEL(fchmod, file->fd, OWNER_ONLY);
    if (!error) /* claims the memory now, where a touch might find none */
        error = KERNEL(fallocate, file->fd, 0, 0, SHARED_PAGE_SIZE);
    if (!error)
        error = KERNEL(fcntl, file->fd, F_ADD_SEALS, SEALS);
    if (!error)
        error = map(page, file->fd);
    if (error)
        descriptor_close(file);
    return (int)error;
}

/* Merely opening some other file, such as a device, could have an effect. */
static bool leads_to_name(const char *path, const char *name)
{
    char wanted[64];
    char target[64] = "";
    text_format(wanted, sizeof wanted, "/memfd:%s (deleted)", name);
    KERNEL(readlinkat, AT_FDCWD, path, target, sizeof target - 1);
    return strcmp(target, wanted) == 0;
}

static bool is_sealed_page(int fd)
{
    struct stat status = {0};
    long seals = KERNEL(fcntl, fd, F_GET_SEALS);
    return seals >= 0 && (seals & SEALS) == SEALS && KERNEL(fstat, fd, &status) == 0 &&
           status.st_size >= SHARED_PAGE_SIZE;
}

static int check_version(const struct shared_page_header *header, uint32_t wanted)
{
    uint32_t version = __atomic_load_n(&header->version, __ATOMIC_ACQUIRE);
    if (version == 0)
        return -ENOENT;
    return version == wanted ? 0 : -EPROTO;
}

/* A visitor keeps no descriptor, so it is never mistaken for the page's owner. */
int shared_page_open(void **page, const char *path, const char *name, uint32_t version)
{
    if (!leads_to_name(path, name))
        return -ENOENT;
    int fd = (int)KERNEL(openat, AT_FDCWD, path, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (fd < 0)
        return fd;
    int error = is_sealed_page(fd) ? map(page, fd) : -ENOENT;
    KERNEL(close, fd);
    if (!error && (error = check_version(*page, version)))
        shared_page_leave(*page);
    return error;
}

void shared_page_publish(struct shared_page_header *header, uint32_t version)
{
    /* Release: whoever sees the version must see the rest of the page. */
    __atomic_store_n(&header->version, version, __ATOMIC_RELEASE);
}

void shared_page_leave(void *page)
{
    memory_unmap(page, SHARED_PAGE_SIZE);
}
