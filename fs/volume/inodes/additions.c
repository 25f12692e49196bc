/* The names that a directory has and its stored tree lacks, in order, for listings. */
#include "fs/volume/inodes/inode.h"

#include <string.h>

static bool is_addition(const struct dentry *dentry)
{
    return !dentry->stored && !dentry->captured;
}

static size_t count_new(const struct directory *directory)
{
    size_t count = 0;
    for (struct dentry *at = directory->dirty; at != directory->additions.newest;
         at = at->next_dirty)
        count += is_addition(at);
    return count;
}

int additions_gather(struct directory *directory)
{
    struct additions *additions = &directory->additions;
    TRY(vector_reserve(&additions->dentries, count_new(directory)));
    for (struct dentry *at = directory->dirty; at != additions->newest; at = at->next_dirty) {
        if (is_addition(at))
            additions->dentries.items[additions->dentries.count++] = at;
    }
    additions->newest = directory->dirty;
    return 0;
}

void additions_forget(struct directory *directory)
{
    vector_free(&directory->additions.dentries);
    directory->additions = (struct additions){0};
}

static int name_order(const void *a, const void *b)
{
    return rbst_compare(dentry_name(*(struct dentry *const *)a),
                        dentry_name(*(struct dentry *const *)b));
}

/* The number of sorted dentries whose names come before this one. */
static size_t count_before(struct dentry *const *dentries, size_t count, struct rbst_bytes name)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (rbst_compare(dentry_name(dentries[middle]), name) < 0)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

size_t additions_before(const struct directory *directory, struct rbst_bytes name)
{
    return count_before(directory->additions.dentries.items, directory->additions.sorted, name);
}

/* A few new names are inserted, so that changing a directory while listing it stays cheap. */
int additions_sort(struct directory *directory)
{
    enum { INSERTED_MAX = 256 };
    struct additions *additions = &directory->additions;
    TRY(additions_gather(directory));
    size_t count = additions->dentries.count;
    struct dentry **dentries = additions->dentries.items;
    if (count - additions->sorted > INSERTED_MAX) {
        vector_sort(&additions->dentries, name_order);
        additions->sorted = count;
    }
    for (; additions->sorted < count; additions->sorted++) {
        struct dentry *new = dentries[additions->sorted];
        size_t at = count_before(dentries, additions->sorted, dentry_name(new));
        memmove(dentries + at + 1, dentries + at,
                (additions->sorted - at) * sizeof(struct dentry *));
        dentries[at] = new;
    }
    return 0;
}
