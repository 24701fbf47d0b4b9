/* Linked into the cases: an allocator inside the program, as rustc has. It holds a lock over mmap.
 */
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { HEADER = 4096 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static size_t *size_of(void *block)
{
    return (size_t *)((char *)block - HEADER);
}

static void *allocate(size_t size)
{
    pthread_mutex_lock(&lock);
    char *memory =
        mmap(NULL, HEADER + size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pthread_mutex_unlock(&lock);
    if (memory == MAP_FAILED)
        return NULL;
    *size_of(memory + HEADER) = size;
    return memory + HEADER;
}

void *malloc(size_t size)
{
    return allocate(size);
}

void *calloc(size_t count, size_t size)
{
    return allocate(count * size);
}

void free(void *block)
{
    if (block)
        munmap(size_of(block), HEADER + *size_of(block));
}

void *realloc(void *block, size_t size)
{
    void *moved = allocate(size);
    if (moved && block) {
        memcpy(moved, block, size < *size_of(block) ? size : *size_of(block));
        free(block);
    }
    return moved;
}
