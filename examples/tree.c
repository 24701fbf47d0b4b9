/* A search tree of a million nodes in 4 MiB. Pointers stay valid while their targets are on disk.
 */
#include <spill.h>

#include <err.h>
#include <inttypes.h>
#include <stdio.h>

struct node {
    struct node *left, *right;
    uint64_t key, square;
};

/* Each subtree is allocated in one go, so that its nodes share pages. */
// NOLINTNEXTLINE(misc-no-recursion): the tree is shallow
static struct node *build(spill_arena *arena, uint64_t low, uint64_t end)
{
    if (low == end)
        return NULL;
    struct node *node = spill_malloc(arena, sizeof *node);
    if (!node)
        errx(1, "%s", spill_last_error());

    node->key = low + (end - low) / 2;
    node->square = node->key * node->key;
    node->left = build(arena, low, node->key);
    node->right = build(arena, node->key + 1, end);
    return node;
}

static const struct node *find(const struct node *node, uint64_t key)
{
    while (node && node->key != key)
        node = key < node->key ? node->left : node->right;
    return node;
}

// NOLINTNEXTLINE(misc-no-recursion): the tree is shallow
static uint64_t sum_squares(const struct node *node)
{
    return node ? node->square + sum_squares(node->left) + sum_squares(node->right) : 0;
}

int main(void)
{
    spill_config config = SPILL_CONFIG_INIT;
    config.ram = 4 << 20;

    spill_arena *arena;
    if (spill_open(&arena, &config) != 0)
        errx(1, "%s", spill_last_error());

    const struct node *root = build(arena, 0, 1000000);
    const struct node *found = find(root, 1234);
    if (found)
        printf("%" PRIu64 " squared is %" PRIu64 "\n", found->key, found->square);
    printf("all the squares add up to %" PRIu64 "\n", sum_squares(root));

    spill_close(arena); /* frees every node, without reading any */
    return 0;
}
