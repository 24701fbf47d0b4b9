/* An intrusive doubly linked list. All zeros is an empty list. */
#pragma once

#include "util/basics.h"

struct link {
    struct link *next, *previous;
};

struct list {
    struct link *first, *last;
};

/* The body may remove the current item. */
/* NOLINTBEGIN(bugprone-macro-parentheses): a declaration cannot have them */
#define list_for_each(item, list, type, member)                              \
    for (type * item, *item##_next = LIST_ITEM((list)->first, type, member); \
         ((item) = item##_next) &&                                           \
         (item##_next = LIST_ITEM((item)->member.next, type, member), true);)
/* NOLINTEND(bugprone-macro-parentheses) */

#define LIST_ITEM(link, type, member) ((link) ? CONTAINER_OF(link, type, member) : NULL)

static inline void list_insert(struct list *list, struct link *link, struct link *previous)
{
    struct link **from_previous = previous ? &previous->next : &list->first;
    link->previous = previous;
    link->next = *from_previous;
    *(link->next ? &link->next->previous : &list->last) = link;
    *from_previous = link;
}

static inline void list_prepend(struct list *list, struct link *link)
{
    list_insert(list, link, NULL);
}

static inline void list_append(struct list *list, struct link *link)
{
    list_insert(list, link, list->last);
}

static inline void list_remove(struct list *list, struct link *link)
{
    *(link->previous ? &link->previous->next : &list->first) = link->next;
    *(link->next ? &link->next->previous : &list->last) = link->previous;
}
