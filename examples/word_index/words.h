/* Finds the words in a folder's text files. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum { LONGEST_WORD = 63, MOST_WORDS = 100 * 1000 * 1000 };

struct visitor {
    void (*file)(const char *path);
    void (*word)(const char *text, uint32_t line);
};

/*
 * Returns the count of words, which stops at MOST_WORDS. The visitor may be NULL. Links, binary
 * files, unreadable files and other file systems are passed over.
 */
size_t read_words(char *folder, const struct visitor *visitor);
