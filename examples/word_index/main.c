/* Indexes every word of a folder, in a quarter of the RAM that the index needs. */
#include "index.h"
#include "words.h"

#include <ctype.h>
#include <err.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MIB (1024.0 * 1024.0)

enum { TOP = 10, FEWEST_PAGES = 128 };

static const char usage[] =
    "usage: word-index [--malloc] [FOLDER [WORD...]]\n"
    "Indexes FOLDER (default: /usr/include) and looks up each WORD, or else lists the words that\n"
    "are in the most files. --malloc uses plain malloc in place of spill.\n";

struct tally {
    const struct word *word;
    size_t files, times;
    uint64_t checksum;
};

static struct tally top[TOP + 1], total;
static size_t distinct_words;

static struct tally tally_of(const struct word *word)
{
    struct tally tally = {.word = word, .checksum = word->hash};
    for (const struct place *place = word->first; place; place = place->next) {
        tally.times++;
        tally.files += !place->next || place->next->file != place->file;
        tally.checksum = (tally.checksum * 31 + place->file) * 31 + place->line;
    }
    return tally;
}

static void rank(const struct word *word)
{
    struct tally tally = tally_of(word);
    distinct_words++;
    total.times += tally.times;
    total.checksum += tally.checksum;

    size_t at = TOP;
    for (; at > 0 && top[at - 1].files < tally.files; at--)
        top[at] = top[at - 1];
    top[at] = tally;
}

static void print_row(struct tally tally)
{
    printf("  %-16s %7zu %9zu  ", tally.word->text, tally.files, tally.times);
    for (const char *c = index_path(tally.word->first->file); *c; c++)
        putchar(iscntrl((unsigned char)*c) ? '?' : *c);
    printf(":%" PRIu32 "\n", tally.word->first->line);
}

static void print_answer(char **queries)
{
    index_for_each(rank);
    printf("%zu words, %zu distinct, in %" PRIu32 " files (checksum %016" PRIx64 ")\n\n",
           total.times, distinct_words, index_file_count(), total.checksum);
    printf("  %-16s %7s %9s  %s\n", "word", "files", "times", "first seen");
    for (size_t i = 0; !*queries && i < TOP && top[i].word; i++)
        print_row(top[i]);
    for (; *queries; queries++) {
        const struct word *word = index_find(*queries);
        if (word)
            print_row(tally_of(word));
        else
            printf("  %-16s %7d %9d\n", *queries, 0, 0);
    }
}

/* Each word takes at least a place, so this budget is at most a quarter of the index. */
static spill_arena *open_arena(size_t words)
{
    size_t smallest = FEWEST_PAGES * (size_t)sysconf(_SC_PAGESIZE);
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = words * sizeof(struct place) / 4;
    if (config.ram < smallest) {
        warnx("with so little text, the budget may be more than a quarter of the index");
        config.ram = smallest;
    }
    spill_arena *arena;
    if (spill_config_from_env(&config) != 0 || spill_open(&arena, &config) != 0)
        errx(1, "%s", spill_last_error());
    return arena;
}

static void print_peak_rss(void)
{
    FILE *status = fopen("/proc/self/status", "r");
    if (!status)
        return;
    for (char line[256]; fgets(line, sizeof line, status);)
        if (strncmp(line, "VmHWM:", 6) == 0)
            printf("peak RSS   %8.1f MiB\n", strtod(line + 6, NULL) / 1024);
    fclose(status);
}

static void print_paging(spill_arena *arena)
{
    spill_stats stats = SPILL_STATS_INIT;
    spill_get_stats(arena, &stats);
    printf("budget     %8.1f MiB\n", (double)stats.ram_bytes / MIB);
    printf("paged out  %8.1f MiB in %" PRIu64 " writes\n", (double)stats.bytes_written / MIB,
           stats.write_requests);
    printf("paged in   %8.1f MiB in %" PRIu64 " reads\n", (double)stats.bytes_read / MIB,
           stats.read_requests);
    printf("faults     %" PRIu64 " major, %" PRIu64 " zero-fill, %" PRIu64 " soft\n",
           stats.major_faults, stats.zero_faults, stats.soft_faults);
}

int main(int argc, char **argv)
{
    static char default_folder[] = "/usr/include";
    bool is_plain = argc > 1 && strcmp(argv[1], "--malloc") == 0;
    char **operands = argv + 1 + is_plain;
    if (*operands && **operands == '-') {
        bool wants_help = strcmp(*operands, "--help") == 0;
        fputs(usage, wants_help ? stdout : stderr);
        return wants_help ? 0 : 2;
    }
    char *folder = *operands ? *operands++ : default_folder;

    size_t words = read_words(folder, NULL);
    if (words == 0)
        errx(1, "there is no text in '%s'; name another folder", folder);
    if (words == MOST_WORDS)
        warnx("only the first %d words are indexed", MOST_WORDS);

    spill_arena *arena = is_plain ? NULL : open_arena(words);
    index_build(arena, folder);
    print_answer(operands);

    printf("\nindex      %8.1f MiB\n", (double)index_bytes() / MIB);
    print_peak_rss();
    if (arena) {
        print_paging(arena);
        spill_close(arena);
    }
    return 0;
}
