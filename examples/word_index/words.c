#include "words.h"

#include <ctype.h>
#include <err.h>
#include <fts.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

static bool is_text(FILE *file)
{
    char start[1024];
    size_t length = fread(start, 1, sizeof start, file);
    rewind(file);
    return length > 0 && !memchr(start, 0, length);
}

/* Bytes beyond ASCII count as letters, which keeps the words of UTF-8 text whole. */
static bool is_letter(int c)
{
    return isalnum(c) || c == '_' || c > 127;
}

static size_t read_file(FILE *file, size_t most, const struct visitor *visitor)
{
    char word[LONGEST_WORD + 1];
    size_t count = 0;
    uint32_t line = 1;

    for (int c = 0; c != EOF && count < most; line += c == '\n') {
        size_t length = 0;
        for (; is_letter(c = getc_unlocked(file)); length++)
            if (length < LONGEST_WORD)
                word[length] = (char)c;
        if (length < 2 || length > LONGEST_WORD || isdigit((unsigned char)word[0]))
            continue;
        word[length] = '\0';
        count++;
        if (visitor)
            visitor->word(word, line);
    }
    return count;
}

static int by_name(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

size_t read_words(char *folder, const struct visitor *visitor)
{
    char *roots[] = {folder, NULL};
    FTS *tree = fts_open(roots, FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR | FTS_XDEV, by_name);
    if (!tree)
        err(1, "cannot read '%s'", folder);

    size_t count = 0;
    for (FTSENT *entry; count < MOST_WORDS && (entry = fts_read(tree));) {
        if (entry->fts_level == FTS_ROOTLEVEL && entry->fts_errno)
            errx(1, "cannot read '%s': %s", folder, strerror(entry->fts_errno));
        bool has_contents = entry->fts_info == FTS_F && entry->fts_statp->st_size > 0;
        FILE *file = has_contents ? fopen(entry->fts_path, "r") : NULL;
        if (!file)
            continue;
        if (is_text(file)) {
            if (visitor)
                visitor->file(entry->fts_path);
            count += read_file(file, MOST_WORDS - count, visitor);
        }
        fclose(file);
    }
    fts_close(tree);
    return count;
}
