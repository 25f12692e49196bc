/* fallocate: setting room aside in a file, and punching holes. */
#include "fs/volume/calls/file.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <fcntl.h>

enum { COUNTS_PER_STEP = 64 }; /* between which commits go on */

/* A walk through the chunks of a range that hold data. */
struct chunk_walk {
    const struct content *data;
    uint64_t next; /* the index of a chunk, as is `end` */
    uint64_t end;
    size_t found;
    struct ref refs[COUNTS_PER_STEP];
    uint64_t indexes[COUNTS_PER_STEP];
};

/* Finds the next few, and returns how many there are. */
static int walk_on(struct volume *volume, struct chunk_walk *walk)
{
    TRY(admission_begin(volume));
    uint64_t end = min_u64(walk->end, divide_up(walk->data->size, volume->geometry.chunk_size));
    while (walk->next < end && walk->found < COUNTS_PER_STEP) {
        struct found found;
        TRY(content_find(volume, walk->data, walk->next, &found));
        if (!cell_is_hole(&found.cell)) {
            walk->refs[walk->found] = found.cell.slot.ref;
            walk->indexes[walk->found++] = walk->next;
        }
        walk->next = found.end;
    }
    return (int)walk->found;
}

/* Finds the data in a range that is stored once for several uses. Only a commit tells that, so a
 * file that is extended bit by bit is spared one: its last chunk has been looked at before. */
static int find_shared(struct call *call, const struct inode *inode, uint64_t offset, uint64_t end,
                       range_set *shared)
{
    struct volume *volume = call->volume;
    uint32_t chunk_size = volume->geometry.chunk_size;
    uint64_t first = offset / chunk_size;
    first += offset % chunk_size && reservation_covers(inode, offset - 1, 1);
    struct chunk_walk walk = {&inode->data, first, divide_up(end, chunk_size)};
    int found = (int)RETRY(call, walk_on(volume, &walk));
    if (found <= 0 || inode->data.size <= volume->geometry.inline_max)
        return found < 0 ? found : 0;
    TRY(commit_once(call));

    for (walk.next = first; found > 0;) {
        walk.found = 0;
        found = (int)RETRY(call, walk_on(volume, &walk));
        uint64_t counts[COUNTS_PER_STEP] = {0};
        TRY(found > 0 ? commit_read_counts(call, walk.refs, walk.found, counts) : found);
        for (size_t i = 0; i < walk.found; i++) {
            uint64_t start = walk.indexes[i] * chunk_size;
            uint64_t pages = divide_up(walk.refs[i].length, PAGE_BYTES);
            if (counts[i] != 1)
                TRY(ranges_add(shared, start, start + pages * PAGE_BYTES));
        }
    }
    return 0;
}

/* Admits a change that cuts a chunk at each end of a range, and sets `reserved` more pages aside.
 */
static int admit_fallocate(struct volume *volume, struct inode *inode, uint64_t end,
                           uint64_t reserved)
{
    uint64_t edges = 2 * pages_for_range(&volume->geometry, 0, 1, max_u64(inode->data.size, end));
    return file_admit_change(
        volume, inode, (struct change){reserved ? CHANGE_GROWS : CHANGE_ALTERS, edges + reserved});
}

static int punch(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size)
{
    TRY(admission_begin(volume));
    TRY(admit_fallocate(volume, inode, 0, 0));
    TRY(content_zero(volume, &inode->data, offset, offset + size));
    inode_modified(volume, inode);
    reservation_cut(volume, inode, offset, offset + size);
    return 0;
}

static int allocate(struct volume *volume, struct inode *inode, int mode, uint64_t offset,
                    uint64_t size, const range_set *shared)
{
    TRY(admission_begin(volume));
    CLEANUP(reservation_free) struct reservation wider = {0};
    TRY(reservation_widen(volume, inode, offset, size, shared, &wider));
    uint64_t more = wider.pages - min_u64(wider.pages, reservation_of(inode)->pages);
    TRY(admit_fallocate(volume, inode, offset + size, more));

    bool extends = !(mode & FALLOC_FL_KEEP_SIZE) && offset + size > inode->data.size;
    if (mode & FALLOC_FL_ZERO_RANGE)
        TRY(content_zero(volume, &inode->data, offset, offset + size));
    if (extends)
        TRY(content_resize(volume, &inode->data, offset + size));
    reservation_exchange(volume, inode, &wider);
    if (mode & FALLOC_FL_ZERO_RANGE)
        reservation_note_write(volume, inode, offset, offset + size, false);
    if (mode & FALLOC_FL_ZERO_RANGE || extends)
        inode_modified(volume, inode);
    else
        inode_changed(volume, inode);
    return 0;
}

int volume_fallocate(struct volume *volume, struct inode *inode, int mode, uint64_t offset,
                     uint64_t size)
{
    ENTER(volume);
    bool punches = mode == (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE);
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_ZERO_RANGE) && !punches)
        return -EOPNOTSUPP;
    TRY(size ? file_check(inode, offset, size) : -EINVAL);
    AUTO_VECTOR range_set shared = {0};
    if (!punches)
        TRY(find_shared(&call, inode, offset, offset + size, &shared));
    TRY((int)RETRY(&call, punches ? punch(volume, inode, offset, size)
                                  : allocate(volume, inode, mode, offset, size, &shared)));
    chunks_pace(&call, volume->geometry.chunk_size);
    return 0;
}
