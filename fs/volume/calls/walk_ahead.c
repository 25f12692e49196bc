#include "fs/volume/calls/walk_ahead.h"

#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

enum { ENTRIES_AHEAD = 128, LEVELS_AHEAD = 8 };

struct walk_ahead {
    struct volume *volume;
    unsigned level;
    unsigned entries_left;
    size_t bytes_left; /* so that the cache still has the first object when the walk comes to it */
    size_t count;
    struct ref refs[ENTRIES_AHEAD + LEVELS_AHEAD];
};

static void look_into(struct walk_ahead *ahead, const struct rbst_tree *tree,
                      const struct rbst_bytes *from);

static void want(struct walk_ahead *ahead, struct ref ref)
{
    if (ahead->count < sizeof ahead->refs / sizeof *ahead->refs)
        ahead->refs[ahead->count++] = ref;
    ahead->bytes_left -= min_u64(ahead->bytes_left, ref.length);
}

/* Returns 1 to end the search. */
static int note_entry(void *context, const struct rbst_entry *entry)
{
    struct walk_ahead *ahead = context;
    struct record record;
    if (!ahead->entries_left || !ahead->bytes_left)
        return 1;
    ahead->entries_left--;
    TRY(record_parse(&ahead->volume->geometry, entry->value, &record));
    if (!S_ISDIR(record.mode))
        want(ahead, record.data.top.ref);
    else if (ahead->level < LEVELS_AHEAD)
        look_into(ahead, &record.entries, NULL);
    return 0;
}

static void look_into(struct walk_ahead *ahead, const struct rbst_tree *tree,
                      const struct rbst_bytes *from)
{
    struct volume *volume = ahead->volume;
    ahead->level++;
    if (rbst_range(&volume->trees.directories, tree, from, NULL, note_entry, ahead) == -ERR_RESTART)
        want(ahead, volume->calls.current->wanted);
    ahead->level--;
}

void volume_walk_ahead(struct volume *volume, struct inode *directory, const char *from)
{
    if (!volume->options.read_only || !volume->options.background)
        return;
    ENTER(volume);
    struct walk_ahead ahead = {
        .volume = volume, .entries_left = ENTRIES_AHEAD, .bytes_left = volume->options.memory / 32};
    struct rbst_bytes start = {(const uint8_t *)from, strlen(from)};
    look_into(&ahead, &directory->directory->stored.top, &start);
    cache_prefetch(volume->cache, ahead.refs, ahead.count);
}
