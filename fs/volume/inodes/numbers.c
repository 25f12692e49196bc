#include "fs/volume/inodes/numbers.h"

#include "fs/volume/state.h"

#include <errno.h>

struct memo {
    struct inode_number of_name; /* in the volume's `memos` */
    struct inode_number own;     /* in its `moved`, if the two differ */
    int64_t seconds[TIMES];
    uint32_t nanoseconds[TIMES];
};

static uint64_t number_hash(const struct hash_link *link)
{
    return CONTAINER_OF(link, struct inode_number, link)->value >> 2;
}

static struct inode_number *number_find(const struct hash_table *table, uint64_t value)
{
    const struct inode_number wanted = {.value = value};
    for (struct hash_link *at = hash_chain(table, number_hash(&wanted.link)); at; at = at->next) {
        struct inode_number *number = CONTAINER_OF(at, struct inode_number, link);
        if (number->value == value)
            return number;
    }
    return NULL;
}

static void memo_free(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct memo, of_name.link));
}

int numbers_init(struct volume *volume)
{
    TRY(hash_init(&volume->numbers.moved, number_hash));
    return hash_init(&volume->numbers.memos, number_hash);
}

void numbers_free(struct volume *volume)
{
    vector_free(&volume->numbers.kept);
    hash_free(&volume->numbers.moved, NULL);
    hash_free(&volume->numbers.memos, memo_free);
}

uint64_t number_of_id(const struct path_id *id)
{
    /* Positive as a signed number, and neither 0 nor the root's 1. */
    return load_uint(id->bytes, 8) >> 1 | 2;
}

static uint64_t number_of(struct volume *volume, uint64_t seed, struct rbst_bytes name)
{
    struct path_id id = {0};
    store_uint(id.bytes, seed, 8);
    crypto_path_id(volume->keys, id.bytes, name.data, name.size, id.bytes);
    return number_of_id(&id);
}

uint64_t number_of_name(struct volume *volume, const struct inode *parent, struct rbst_bytes name)
{
    return number_of(volume, parent->number.value, name);
}

uint64_t number_spare(struct volume *volume)
{
    const struct rbst_bytes no_name = {(const uint8_t *)"/", 1};
    return number_of(volume, volume->numbers.spares++, no_name);
}

void number_keep(struct volume *volume, struct inode *inode)
{
    if (!inode->moved)
        hash_insert(&volume->numbers.moved, &inode->number.link);
    inode->moved = true;
}

void number_claim(struct volume *volume, struct inode *inode)
{
    if (!number_find(&volume->numbers.moved, inode->number.value))
        return;
    inode->number.value = number_spare(volume);
    number_keep(volume, inode);
}

void number_drop(struct volume *volume, struct inode *inode)
{
    if (inode->moved)
        hash_remove(&volume->numbers.moved, &inode->number.link);
}

static int kept_compare(const void *left, const void *right)
{
    uint64_t a = ((const struct kept_number *)left)->of_leader;
    uint64_t b = ((const struct kept_number *)right)->of_leader;
    return (a > b) - (a < b);
}

static struct kept_number *find_kept(const struct numbers *numbers, const struct path_id *leader)
{
    const struct kept_number wanted = {number_of_id(leader)};
    return numbers->kept.count ? bsearch(&wanted, numbers->kept.items, numbers->kept.count,
                                         sizeof wanted, kept_compare)
                               : NULL;
}

uint64_t number_of_leader(const struct volume *volume, const struct path_id *leader)
{
    const struct kept_number *kept = find_kept(&volume->numbers, leader);
    return kept ? kept->own : number_of_id(leader);
}

int numbers_prepare(struct volume *volume, const leader_changes *changes)
{
    return vector_reserve(&volume->numbers.kept, changes->count);
}

/* The new entries go after the old ones, of which those that they outdate are marked with 0. */
static void keep_numbers(struct volume *volume, const leader_changes *changes)
{
    struct numbers *numbers = &volume->numbers;
    struct kept_number *kept = numbers->kept.items;
    size_t end = numbers->kept.count;
    for (const struct leader_change *at = changes->items; at < changes->items + changes->count;
         at++)
        kept[end++] =
            (struct kept_number){number_of_id(&at->new), number_of_leader(volume, &at->old)};
    for (size_t i = 0; i < 2 * changes->count; i++) {
        const struct leader_change *change = &changes->items[i / 2];
        struct kept_number *outdated = find_kept(numbers, i % 2 ? &change->new : &change->old);
        if (outdated)
            outdated->own = 0;
    }
    numbers->kept.count = 0;
    for (size_t i = 0; i < end; i++) {
        if (kept[i].own && kept[i].own != kept[i].of_leader)
            kept[numbers->kept.count++] = kept[i];
    }
    vector_sort(&numbers->kept, kept_compare);
}

static void memo_insert(struct numbers *numbers, struct memo *memo)
{
    hash_insert(&numbers->memos, &memo->of_name.link);
    if (memo->own.value != memo->of_name.value)
        hash_insert(&numbers->moved, &memo->own.link);
}

/* Takes out the memo that is under a number, or returns NULL. */
static struct memo *memo_take(struct numbers *numbers, uint64_t number)
{
    struct inode_number *found = number_find(&numbers->memos, number);
    if (!found)
        return NULL;
    struct memo *memo = CONTAINER_OF(found, struct memo, of_name);
    hash_remove(&numbers->memos, &found->link);
    if (memo->own.value != memo->of_name.value)
        hash_remove(&numbers->moved, &memo->own.link);
    return memo;
}

void numbers_change_leaders(struct volume *volume, const leader_changes *changes)
{
    if (!changes->count)
        return;
    keep_numbers(volume, changes);
    struct hash_link *taken = NULL;
    for (size_t i = 0; i < changes->count; i++) {
        struct memo *memo = memo_take(&volume->numbers, number_of_id(&changes->items[i].old));
        if (!memo)
            continue;
        memo->of_name.value = number_of_id(&changes->items[i].new);
        memo->of_name.link.next = taken;
        taken = &memo->of_name.link;
    }
    for (struct hash_link *next; taken; taken = next) {
        next = taken->next;
        memo_insert(&volume->numbers, CONTAINER_OF(taken, struct memo, of_name.link));
    }
}

/* The number that the inode would get if it were loaded again. */
static uint64_t number_when_loaded(struct volume *volume, const struct inode *inode)
{
    if (inode->links > 1)
        return number_of_id(&inode->extras->set->leader);
    if (!inode->moved)
        return inode->number.value;
    return number_of_name(volume, inode->names->parent, dentry_name(inode->names));
}

int memo_save(struct volume *volume, const struct inode *inode)
{
    uint64_t loaded = number_when_loaded(volume, inode);
    bool is_plain_file = S_ISREG(inode->mode) && inode->links == 1;
    if (volume->options.transient_times && (is_plain_file || loaded == inode->number.value))
        return 0;
    struct memo *memo = malloc(sizeof *memo);
    if (!memo)
        return -ENOMEM;
    memo->own.value = inode->number.value;
    memo->of_name.value = loaded;
    for (int which = 0; which < TIMES; which++) {
        memo->seconds[which] = inode->seconds[which];
        memo->nanoseconds[which] = inode->nanoseconds[which];
    }
    memo_insert(&volume->numbers, memo);
    return 0;
}

void memo_restore(struct volume *volume, struct inode *inode)
{
    struct memo *memo = memo_take(&volume->numbers, inode->number.value);
    if (!memo)
        return;
    for (int which = 0; which < TIMES; which++) {
        inode->seconds[which] = memo->seconds[which];
        inode->nanoseconds[which] = memo->nanoseconds[which];
    }
    inode->changed = true;
    if (memo->own.value != memo->of_name.value) {
        inode->number.value = memo->own.value;
        number_keep(volume, inode);
    }
    free(memo);
}
