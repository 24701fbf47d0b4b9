#include "run_target.h"

#include "cli.h"
#include "preload/go_note.h"
#include "util/text.h"

#include <elf.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define OBJECT_NAME "libspill-preload.so"

enum { MOST_INTERPRETERS = 4, NOTE_BYTES = 512 };

bool find_preload_object(char path[PATH_MAX])
{
    /* The installed layout, then the build folder's. */
    static const char *const places[] = {SPILL_LIBDIR_FROM_BINDIR, "../lib/preload"};
    char self[PATH_MAX];
    if (!realpath("/proc/self/exe", self))
        return complain("cannot find " OBJECT_NAME
                        " without /proc; mount it, or set LD_PRELOAD yourself");
    *strrchr(self, '/') = '\0';

    for (size_t i = 0; i < COUNT_OF(places); i++) {
        char candidate[2 * PATH_MAX];
        text_format(candidate, sizeof candidate, "%s/%s/" OBJECT_NAME, self, places[i]);
        if (realpath(candidate, path))
            return !strpbrk(path, ": ") ||
                   complain("LD_PRELOAD cannot name '%s', which has a space or a colon; move spill",
                            path);
    }
    return complain(OBJECT_NAME " is not in %s/%s; install spill again", self, places[0]);
}

static const char *elf_obstacle(int fd, const Elf64_Ehdr *file)
{
    if (file->e_ident[EI_CLASS] != ELFCLASS64)
        return "it is a 32-bit program";
    bool is_dynamic = false;
    for (size_t i = 0; i < file->e_phnum; i++) {
        Elf64_Phdr segment;
        char notes[NOTE_BYTES];
        if (pread(fd, &segment, sizeof segment, (off_t)(file->e_phoff + i * sizeof segment)) !=
            sizeof segment)
            return NULL;
        is_dynamic |= segment.p_type == PT_INTERP;
        ssize_t length =
            segment.p_type == PT_NOTE
                ? pread(fd, notes, smaller(segment.p_filesz, sizeof notes), (off_t)segment.p_offset)
                : 0;
        if (length > 0 && has_go_note(notes, (size_t)length))
            return "it is a Go program, which manages memory and signals without libc";
    }
    return is_dynamic ? NULL : "it is statically linked";
}

static const char *privilege_obstacle(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return NULL;
    if (status.st_mode & S_ISUID && status.st_uid != getuid())
        return "it is setuid";
    if (status.st_mode & S_ISGID && status.st_gid != getgid())
        return "it is setgid";
    return getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0
               ? "it has file capabilities"
               : NULL;
}

const char *obstacle_to_paging(const char *path)
{
    union {
        Elf64_Ehdr elf;
        char text[256];
    } start;
    const char *obstacle = NULL;
    for (int depth = 0;
         depth <= MOST_INTERPRETERS && path && !(obstacle = privilege_obstacle(path)); depth++) {
        int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        if (fd < 0)
            break;
        memset(&start, 0, sizeof start);
        ssize_t length = read(fd, start.text, sizeof start.text - 1);
        if (length >= (ssize_t)sizeof start.elf && memcmp(start.text, ELFMAG, SELFMAG) == 0)
            obstacle = elf_obstacle(fd, &start.elf);
        close(fd);
        char *rest;
        path = strncmp(start.text, "#!", 2) == 0 ? strtok_r(start.text + 2, " \t\n", &rest) : NULL;
    }
    return obstacle;
}
