#include "fs/volume/prefetch.h"

enum { BATCH = 128, SIBLINGS = 48 };

/* Asks for the stored chunks from `first` up to `end`, and returns how far it got. */
static uint64_t ask(struct volume *volume, const struct content *content, uint64_t first,
                    uint64_t end)
{
    struct ref refs[BATCH];
    size_t count = 0;
    struct found found;
    for (; first < end && count < BATCH; first = found.end) {
        if (content_find(volume, content, first, &found) < 0)
            break;
        refs[count++] = found.place.slot.ref;
    }
    cache_prefetch(volume->cache, refs, count);
    return first;
}

static struct stream *stream_of(struct volume *volume, const struct inode *inode, uint64_t offset)
{
    for (struct stream *stream = volume->streams; stream < volume->streams + READ_STREAMS;
         stream++) {
        if (stream->number == inode->number && stream->offset == offset)
            return stream;
    }
    struct stream *stream = &volume->streams[volume->next_stream++ % READ_STREAMS];
    *stream = (struct stream){.number = inode->number, .start = offset};
    return stream;
}

static void follow_stream(struct volume *volume, const struct inode *inode, uint64_t offset,
                          size_t size)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    struct stream *stream = stream_of(volume, inode, offset);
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
    rbst_range(&volume->directories, &directory->stored, &from, NULL, note_sibling, &siblings);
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
