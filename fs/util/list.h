/* An intrusive, circular, doubly linked list. The head is a link that belongs to no item. */
#ifndef FS_UTIL_LIST_H
#define FS_UTIL_LIST_H

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *next;
    struct list *previous;
};

static inline void list_init(struct list *head)
{
    head->next = head->previous = head;
}

static inline bool list_is_empty(const struct list *head)
{
    return head->next == head;
}

static inline void list_append(struct list *head, struct list *item)
{
    item->next = head;
    item->previous = head->previous;
    head->previous->next = item;
    head->previous = item;
}

static inline void list_remove(struct list *item)
{
    item->previous->next = item->next;
    item->next->previous = item->previous;
    item->next = item->previous = NULL;
}

/* Whether an item, which started out zeroed, is in a list. */
static inline bool list_holds(const struct list *item)
{
    return item->next != NULL;
}

#endif
