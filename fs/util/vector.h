/*
 * A growable array of one type. All zero is an empty one:
 *
 *     VECTOR(struct ref) refs = {0};
 *     TRY(vector_push(&refs, ref));
 *     for (size_t i = 0; i < refs.count; i++)
 *         use(&refs.items[i]);
 *     vector_free(&refs);
 *
 * To pass one to a function, give its type a name: typedef VECTOR(struct ref) ref_vector. The
 * macros evaluate their first argument more than once. Growing moves the items.
 */
#ifndef FS_UTIL_VECTOR_H
#define FS_UTIL_VECTOR_H

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#define VECTOR(type)                                                                               \
    struct {                                                                                       \
        __typeof__(type) *items;                                                                   \
        size_t count;                                                                              \
        size_t capacity;                                                                           \
    }

/* Makes room for `more` items after the last. 0 or -ENOMEM. */
#define vector_reserve(vector, more)                                                               \
    vector_grow((vector), (more), sizeof(__typeof__(*(vector)->items)))

/* Appends an item, which may be a compound literal. 0 or -ENOMEM. */
#define vector_push(vector, ...)                                                                   \
    (vector_reserve(vector, 1) < 0 ? -ENOMEM                                                       \
                                   : ((vector)->items[(vector)->count++] = (__VA_ARGS__), 0))

/* Puts an item at an index up to the count, and moves up those from there on. 0 or -ENOMEM. */
#define vector_insert(vector, index, ...)                                                          \
    (vector_reserve(vector, 1) < 0                                                                 \
         ? -ENOMEM                                                                                 \
         : (memmove((vector)->items + (index) + 1, (vector)->items + (index),                      \
                    ((vector)->count++ - (index)) * sizeof(__typeof__(*(vector)->items))),         \
            (vector)->items[index] = (__VA_ARGS__), 0))

/* Takes the last item off a vector that is not empty. */
#define vector_pop(vector) ((vector)->items[--(vector)->count])

#define vector_sort(vector, compare)                                                               \
    ((vector)->count > 1                                                                           \
         ? qsort((vector)->items, (vector)->count, sizeof(__typeof__(*(vector)->items)), compare)  \
         : (void)0)

/* Frees the items, and leaves the vector empty. */
void vector_free(void *vector);
/* For a local vector that is freed when it goes out of scope. */
#define AUTO_VECTOR __attribute__((cleanup(vector_free)))

/* For the macros above. */
int vector_grow(void *vector, size_t more, size_t item_size);

#endif
