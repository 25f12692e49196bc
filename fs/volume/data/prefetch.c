#include "fs/volume/data/prefetch.h"

#include "fs/volume/state.h"

#include <errno.h>

enum {
    BATCH = 128,
    SIBLINGS = 48,
    WARM_BLOCKS_MIN = 16,
    WARM_SHARE = 16, /* a tree is read whole after one search for this many of its blocks */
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
        if (result == -ERESTART)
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
static int warming_open(struct volume *volume, struct ref ref, struct buffer *blocks)
{
    CLEANUP(cached_release_at) struct cached *block = cache_peek(volume->cache, &ref);
    return block ? tree_block_sections(volume, cached_bytes(block), OBJECT_NODE, blocks) : 0;
}

/* Opens the blocks that have arrived, and keeps a batch more on the way. Returns 1 until it is
 * done. A tree has no more blocks than keys, unless it is forged. */
static int warming_advance(struct volume *volume, struct warming *warming)
{
    for (size_t end = min_u64(warming->asked, warming->opened + BATCH); warming->opened < end;) {
        struct ref next = ((const struct ref *)warming->blocks.data)[warming->opened];
        if (cache_is_loading(volume->cache, &next))
            break;
        TRY(warming_open(volume, next, &warming->blocks));
        warming->opened++;
    }
    const struct ref *blocks = (const struct ref *)warming->blocks.data;
    size_t known = warming->blocks.size / sizeof *blocks;
    if (warming->asked - warming->opened <= BATCH / 2) {
        size_t count = min_u64(BATCH, known - warming->asked);
        cache_prefetch(volume->cache, blocks + warming->asked, count);
        warming->asked += count;
    }
    return warming->opened < known && known <= warming->tree.weight;
}

static void warming_stop(struct warming *warming)
{
    buffer_free(&warming->blocks);
    *warming = (struct warming){0};
}

void prefetch_free(struct volume *volume)
{
    warming_stop(&volume->prefetch.warming);
}

/* A block that is read in a batch costs a fraction of one that is read alone. So once searches have
 * paid for a share of a large tree, the rest is read too, if the cache can keep it. */
static bool is_worth_warming(const struct volume *volume, struct directory *directory)
{
    uint64_t blocks = directory->stored.top.weight / volume->geometry.alpha;
    if (directory->warmed || blocks < WARM_BLOCKS_MIN ||
        ++directory->entries_read < max_u64(WARM_BLOCKS_MIN, blocks / WARM_SHARE))
        return false;
    directory->warmed = true;
    /* The top block is a fair sample of the entries, and has the most sections. */
    size_t entries = ref_decode(directory->stored.top.ref).length;
    entries -= min_u64(entries / 2, (size_t)volume->geometry.alpha * REF_SIZE);
    return blocks <= cache_metadata_limit(volume->cache) / max_u64(1, entries);
}

void prefetch_entry(struct volume *volume, struct directory *directory)
{
    struct warming *warming = &volume->prefetch.warming;
    if (volume->options.background && is_worth_warming(volume, directory)) {
        struct ref top = ref_decode(directory->stored.top.ref);
        warming_stop(warming);
        warming->tree = directory->stored.top;
        write_bytes(&warming->blocks, &top, sizeof top);
    }
    /* The blocks of a tree that has been replaced may be gone. */
    if (warming->blocks.size && tree_equal(&warming->tree, &directory->stored.top) &&
        warming_advance(volume, warming) <= 0)
        warming_stop(warming);
}
