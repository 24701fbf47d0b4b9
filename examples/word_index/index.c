/*
 * Paged memory rewards locality. Adding words in the order of the text would touch the whole index
 * at random. So they are first dealt out to shards, by hash, and the shards are then built one by
 * one: each fits in the budget, though the index does not.
 */
#include "index.h"

#include "words.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

enum { SHARDS = 64, BATCH_BYTES = 32 * 1024 };

/* Words that wait for their turn: each is a file number, a line number and a string. */
struct batch {
    struct batch *next;
    size_t used;
    char bytes[BATCH_BYTES - 2 * sizeof(size_t)];
};

static struct shard {
    struct batch *first, *last;
    struct word *root;
} shards[SHARDS];

static spill_arena *home;
static char **paths;
static uint32_t file_count;
static size_t total_bytes;

/* These two functions are all that the index knows of spill. */
static void *reallocate(void *block, size_t size)
{
    block = home ? spill_realloc(home, block, size) : realloc(block, size);
    if (!block)
        errx(1, "%s", home ? spill_last_error() : "out of memory");
    return block;
}

static void release(void *block)
{
    if (home)
        spill_free(home, block);
    else
        free(block);
}

static void *new_node(size_t size)
{
    total_bytes += size;
    return memset(reallocate(NULL, size), 0, size);
}

static uint64_t hash_of(const char *text)
{
    uint64_t hash = 0;
    for (; *text; text++)
        hash = (hash ^ hash >> 32 ^ (unsigned char)*text) * 0x9e3779b97f4a7c15;
    return hash ^ hash >> 32;
}

/* Where the word is, or belongs. Ordering by hash keeps a tree shallow even for sorted input. */
static struct word **link_to(const char *text, uint64_t hash)
{
    struct word **link = &shards[hash % SHARDS].root;
    while (*link && ((*link)->hash != hash || strcmp((*link)->text, text) != 0))
        link = hash < (*link)->hash ? &(*link)->left : &(*link)->right;
    return link;
}

static void add_place(const char *text, uint32_t file, uint32_t line)
{
    struct place *place = new_node(sizeof *place);
    *place = (struct place){.file = file, .line = line};

    uint64_t hash = hash_of(text);
    struct word **link = link_to(text, hash);
    if (*link) {
        (*link)->last = (*link)->last->next = place;
        return;
    }
    size_t size = strlen(text) + 1;
    *link = new_node(sizeof **link + size);
    **link = (struct word){.first = place, .last = place, .hash = hash};
    memcpy((*link)->text, text, size);
}

static void add_file(const char *path)
{
    size_t size = strlen(path) + 1;
    if ((file_count & (file_count - 1)) == 0)
        paths = reallocate(paths, (2 * (size_t)file_count + 1) * sizeof *paths);
    paths[file_count++] = memcpy(new_node(size), path, size);
}

static void deal_word(const char *text, uint32_t line)
{
    struct shard *shard = &shards[hash_of(text) % SHARDS];
    const uint32_t where[2] = {file_count - 1, line};
    size_t size = sizeof where + strlen(text) + 1;

    if (!shard->last || shard->last->used + size > sizeof shard->last->bytes) {
        struct batch *batch = reallocate(NULL, sizeof *batch);
        batch->next = NULL;
        batch->used = 0;
        *(shard->last ? &shard->last->next : &shard->first) = batch;
        shard->last = batch;
    }
    char *end = shard->last->bytes + shard->last->used;
    memcpy(end, where, sizeof where);
    memcpy(end + sizeof where, text, size - sizeof where);
    shard->last->used += size;
}

static void build_shard(struct shard *shard)
{
    for (struct batch *batch; (batch = shard->first); release(batch)) {
        for (const char *at = batch->bytes; at < batch->bytes + batch->used; at += strlen(at) + 1) {
            uint32_t where[2];
            memcpy(where, at, sizeof where);
            at += sizeof where;
            add_place(at, where[0], where[1]);
        }
        shard->first = batch->next;
    }
}

void index_build(spill_arena *arena, char *folder)
{
    home = arena;
    read_words(folder, &(struct visitor){add_file, deal_word});
    for (size_t i = 0; i < SHARDS; i++)
        build_shard(&shards[i]);
}

size_t index_bytes(void)
{
    return total_bytes;
}

uint32_t index_file_count(void)
{
    return file_count;
}

const char *index_path(uint32_t file)
{
    return paths[file];
}

const struct word *index_find(const char *text)
{
    return *link_to(text, hash_of(text));
}

// NOLINTNEXTLINE(misc-no-recursion): the tree is shallow
static void walk(const struct word *word, void (*visit)(const struct word *word))
{
    for (; word; word = word->right) {
        walk(word->left, visit);
        visit(word);
    }
}

void index_for_each(void (*visit)(const struct word *word))
{
    for (size_t i = 0; i < SHARDS; i++)
        walk(shards[i].root, visit);
}
