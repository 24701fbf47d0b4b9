/*
 * Reads a text file line by line, however it was saved: gzipped or not; UTF-8, UTF-16 or UTF-32,
 * with or without a byte-order mark; LF, CRLF or CR. Lines come out as UTF-8.
 */
#pragma once

#include <zlib.h>

#include "cli.h"

enum { LINES_MAX_LENGTH = 1 << 16 };

struct lines {
    const char *name; /* for messages */
    uint64_t number;  /* of the latest line, from 1 */
    bool ended;       /* whether that line had a line ending */
    char error[1024]; /* empty until something fails; then nothing more is read */

    gzFile file;
    uint64_t file_size;  /* 0 if unknown */
    unsigned unit_bytes; /* of the encoding */
    bool big_endian;
    bool after_carriage_return;
    size_t next, filled; /* in `block` */
    unsigned char block[1 << 16];
    char line[LINES_MAX_LENGTH + 8];
};

/* "-" is standard input. Never returns NULL: a failure to open shows in `error`. */
struct lines *lines_open(const char *path);
void lines_close(struct lines *lines);

/* The next line, which the caller may change. NULL at the end, or with `error` set. */
char *lines_next(struct lines *lines);

/* How much of the file has been read, from 0 to 1; negative if that cannot be known. */
double lines_fraction_read(const struct lines *lines);

/* Sets `error` to "NAME: line N: message" and returns false. */
PRINTF_LIKE(2, 3) bool lines_fail(struct lines *lines, const char *format, ...);
