#include "fs/volume/inodes/prefetch.h"

#include "fs/volume/state.h"

#include <errno.h>

enum {
    BATCH = 128,
    SIBLINGS = 48,
    TREE_BLOCKS_MIN = 16,
    TREE_BLOCKS_PER_SEARCH =
        16, /* a tree is read whole after one search for this many of its blocks */
};

/* Asks for the stored chunks from `first` up to `end`, and returns how far it got. */
static uint64_t ask(struct volume *volume, const struct content *content, uint64_t first,
                    uint64_t end)
{
    struct ref refs[BATCH];
    size_t count = 0;
    struct found found;
    for (; first < end && count < BATCH; first = found.end) {
        int result = content_find(volume, content, first, &found);
        /* The index on the way is asked for too, and the next read goes on from here. */
        if (result == -ERR_RESTART)
            refs[count++] = volume->calls.current->wanted;
        if (result < 0)
            break;
        refs[count++] = found.cell.slot.ref;
    }
    cache_prefetch(volume->cache, refs, count);
    return first;
}

static struct read_stream *stream_of(struct volume *volume, const struct inode *inode,
                                     uint64_t offset)
{
    for (struct read_stream *stream = volume->prefetch.streams;
         stream < volume->prefetch.streams + READ_STREAMS; stream++) {
        if (stream->number == inode->number.value && stream->offset == offset)
            return stream;
    }
    struct read_stream *stream =
        &volume->prefetch.streams[volume->prefetch.next_stream++ % READ_STREAMS];
    *stream = (struct read_stream){.number = inode->number.value, .start = offset};
    return stream;
}

static void follow_stream(struct volume *volume, const struct inode *inode, uint64_t offset,
                          size_t size)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    struct read_stream *stream = stream_of(volume, inode, offset);
    stream->offset = offset + size;
    stream->ahead = max_u64(stream->ahead, offset / chunk_size + 1);

    /* The window grows with what has been read in order, and is refilled when half is left. */
    uint64_t window = min_u64(4 * (offset - stream->start), volume->options.memory / 64);
    if (stream->ahead * chunk_size >= stream->offset + window / 2)
        return;
    uint64_t end = min_u64(stream->offset + window, inode->data.size);
    stream->ahead = ask(volume, &inode->data, stream->ahead, divide_up(end, chunk_size));
}

struct siblings {
    const struct geometry *geometry;
    struct ref refs[SIBLINGS];
    size_t count;
};

static int note_sibling(void *context, const struct rbst_entry *entry)
{
    struct siblings *siblings = context;
    struct record record;
    TRY(record_parse(siblings->geometry, entry->value, &record));
    siblings->refs[siblings->count++] =
        S_ISDIR(record.mode) ? ref_decode(record.entries.ref) : record.data.top.ref;
    return siblings->count == SIBLINGS;
}

/* A program that has listed a directory and reads a file in it is likely to read the next ones. If
 * it does not, this wastes at most two reads for each that it makes. */
static void follow_listing(struct volume *volume, const struct dentry *dentry)
{
    struct directory *directory = dentry->parent->directory;
    if (!directory->listed || directory->files_read++ % (SIBLINGS / 2) != 0)
        return;
    struct siblings siblings = {&volume->geometry};
    struct rbst_bytes from = dentry_name(dentry);
    rbst_range(&volume->trees.directories, &directory->stored.top, &from, NULL, note_sibling,
               &siblings);
    if (siblings.count > 1)
        cache_prefetch(volume->cache, siblings.refs + 1, siblings.count - 1);
}

void prefetch_read(struct volume *volume, const struct inode *inode, uint64_t offset, size_t size)
{
    if (!volume->options.background)
        return;
    if (inode->data.size > volume->geometry.chunk_size)
        follow_stream(volume, inode, offset, size);
    if (offset == 0 && !inode->changed && inode->names)
        follow_listing(volume, inode->names);
}

/* Lists the sections of a block that has been read, unless it has left the cache again. */
static int tree_prefetch_open(struct volume *volume, struct ref ref, ref_vector *blocks)
{
    CLEANUP(cached_release_at) struct cached *block = cache_peek(volume->cache, &ref);
    return block ? tree_block_sections(volume, cached_bytes(block), OBJECT_NODE, blocks) : 0;
}

/* Opens the blocks that have arrived, and keeps a batch more on the way. Returns 1 until it is
 * done. A tree has no more blocks than keys, unless it is forged. */
static int tree_prefetch_advance(struct volume *volume, struct tree_prefetch *ahead)
{
    for (size_t end = min_u64(ahead->asked, ahead->opened + BATCH); ahead->opened < end;) {
        struct ref next = ahead->blocks.items[ahead->opened];
        if (cache_is_loading(volume->cache, &next))
            break;
        TRY(tree_prefetch_open(volume, next, &ahead->blocks));
        ahead->opened++;
    }
    size_t known = ahead->blocks.count;
    if (ahead->asked - ahead->opened <= BATCH / 2) {
        size_t count = min_u64(BATCH, known - ahead->asked);
        cache_prefetch(volume->cache, ahead->blocks.items + ahead->asked, count);
        ahead->asked += count;
    }
    return ahead->opened < known && known <= ahead->tree.weight;
}

static void tree_prefetch_stop(struct tree_prefetch *ahead)
{
    vector_free(&ahead->blocks);
    *ahead = (struct tree_prefetch){0};
}

void prefetch_free(struct volume *volume)
{
    tree_prefetch_stop(&volume->prefetch.tree);
}

/* A block that is read in a batch costs a fraction of one that is read alone. So once searches have
 * paid for a part of a large tree, the rest is read too, if the cache can keep it. */
static bool is_worth_prefetching(const struct volume *volume, struct directory *directory)
{
    uint64_t blocks = directory->stored.top.weight / volume->geometry.alpha;
    if (directory->prefetched || blocks < TREE_BLOCKS_MIN ||
        ++directory->entries_read < max_u64(TREE_BLOCKS_MIN, blocks / TREE_BLOCKS_PER_SEARCH))
        return false;
    directory->prefetched = true;
    /* The top block is a fair sample of the entries, and has the most sections. */
    size_t entries = ref_decode(directory->stored.top.ref).length;
    entries -= min_u64(entries / 2, (size_t)volume->geometry.alpha * REF_SIZE);
    return blocks <= cache_metadata_limit(volume->cache) / max_u64(1, entries);
}

void prefetch_entry(struct volume *volume, struct directory *directory)
{
    struct tree_prefetch *ahead = &volume->prefetch.tree;
    if (volume->options.background && is_worth_prefetching(volume, directory)) {
        struct ref top = ref_decode(directory->stored.top.ref);
        tree_prefetch_stop(ahead);
        ahead->tree = directory->stored.top;
        (void)vector_push(&ahead->blocks, top);
    }
    /* The blocks of a tree that has been replaced may be gone. */
    if (ahead->blocks.count && tree_equal(&ahead->tree, &directory->stored.top) &&
        tree_prefetch_advance(volume, ahead) <= 0)
        tree_prefetch_stop(ahead);
}
