#include "fs/util/vector.h"

#include <stdint.h>
#include <string.h>

/* Every vector has this layout. It is copied in and out, since its type is not theirs. */
typedef VECTOR(char) any_vector;

int vector_grow(void *vector, size_t more, size_t item_size)
{
    any_vector any;
    memcpy(&any, vector, sizeof any);
    if (more <= any.capacity - any.count)
        return 0;
    if (more > SIZE_MAX / 2 / item_size - any.count)
        return -ENOMEM;

    size_t needed = any.count + more;
    any.capacity = needed > 2 * any.count ? needed : 2 * any.count;
    if (any.capacity < 4)
        any.capacity = 4;
    any.items = realloc(any.items, any.capacity * item_size);
    if (!any.items)
        return -ENOMEM;
    memcpy(vector, &any, sizeof any);
    return 0;
}

void vector_free(void *vector)
{
    any_vector any;
    memcpy(&any, vector, sizeof any);
    free(any.items);
    memset(vector, 0, sizeof any);
}
