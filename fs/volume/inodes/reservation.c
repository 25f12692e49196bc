#include "fs/volume/inodes/reservation.h"

#include "fs/volume/state.h"

#include <errno.h>

/* Bytes, from the start of a chunk to the end of a page: a chunk takes all the pages up to the last
 * that has data. */
struct range {
    uint64_t start;
    uint64_t end;
};

/* The pages of a reservation that a recount has added. It has a hold on the file. */
struct claim {
    struct inode *inode;
    uint64_t pages;
};

static const struct range *ranges_of(const struct reservation *reservation, size_t *count)
{
    *count = reservation->ranges.size / sizeof(struct range);
    return (const struct range *)reservation->ranges.data;
}

const struct reservation *reservation_of(const struct inode *inode)
{
    static const struct reservation none;
    return inode->extras ? &inode->extras->reservation : &none;
}

bool reservation_covers(const struct inode *inode, uint64_t offset, uint64_t size)
{
    size_t count;
    const struct range *ranges = ranges_of(reservation_of(inode), &count);
    for (size_t i = 0; i < count && ranges[i].start <= offset; i++) {
        if (offset + size <= ranges[i].end)
            return true;
    }
    return false;
}

static int count_pages(struct volume *volume, const struct content *data,
                       struct reservation *reservation)
{
    const struct geometry *geometry = &volume->geometry;
    uint64_t pages = 0;
    size_t count;
    const struct range *ranges = ranges_of(reservation, &count);
    for (const struct range *range = ranges; range < ranges + count; range++) {
        uint64_t first = range->start / geometry->chunk_size;
        uint64_t end = divide_up(range->end, geometry->chunk_size);
        int64_t load = content_load_between(volume, data, first, end);
        if (load < 0)
            return (int)load;
        uint64_t wanted = (range->end - range->start) / PAGE_BYTES;
        if ((uint64_t)load >= wanted)
            continue;
        uint32_t tail = range->end % geometry->chunk_size;
        uint64_t indexes =
            (end - first) / (geometry->index_slots - 1) + 2 * body_height(geometry, range->end);
        pages += wanted - load + indexes + object_pages(tail) - tail / PAGE_BYTES;
    }
    reservation->pages = pages;
    return 0;
}

static void add_range(struct reservation *reservation, struct range range)
{
    if (range.start < range.end)
        write_bytes(&reservation->ranges, &range, sizeof range);
}

int reservation_widen(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size,
                      struct reservation *wider)
{
    TRY(inode_need_extras(inode));
    struct range new = {offset - offset % volume->geometry.chunk_size,
                        divide_up(offset + size, PAGE_BYTES) * PAGE_BYTES};
    size_t count;
    const struct range *ranges = ranges_of(reservation_of(inode), &count);
    size_t i = 0;
    for (; i < count && ranges[i].end < new.start; i++)
        add_range(wider, ranges[i]);
    for (; i < count && ranges[i].start <= new.end; i++)
        new = (struct range){min_u64(new.start, ranges[i].start), max_u64(new.end, ranges[i].end)};
    add_range(wider, new);
    for (; i < count; i++)
        add_range(wider, ranges[i]);
    TRY(write_end(&wider->ranges));
    return count_pages(volume, &inode->data, wider);
}

void reservation_exchange(struct volume *volume, struct inode *inode, struct reservation *wider)
{
    struct reservation old = inode->extras->reservation;
    volume->reservations.pages += wider->pages - old.pages;
    inode->extras->reservation = *wider;
    *wider = old;
}

void reservation_free(struct reservation *reservation)
{
    buffer_free(&reservation->ranges);
}

/* Without the memory to split a range, the room stays set aside. */
void reservation_cut(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t end)
{
    size_t count;
    const struct range *ranges = ranges_of(reservation_of(inode), &count);
    offset = divide_up(offset, PAGE_BYTES) * PAGE_BYTES;
    end -= end % volume->geometry.chunk_size;
    if (!count || offset >= end)
        return;
    CLEANUP(reservation_free) struct reservation rest = {0};
    for (const struct range *range = ranges; range < ranges + count; range++) {
        add_range(&rest, (struct range){range->start, min_u64(range->end, offset)});
        add_range(&rest, (struct range){max_u64(range->start, end), range->end});
    }
    rest.cut_short = reservation_of(inode)->cut_short;
    rest.pages = rest.ranges.size ? reservation_of(inode)->pages : 0;
    if (!rest.ranges.failed)
        reservation_exchange(volume, inode, &rest);
}

static void set_pages(struct volume *volume, struct inode *inode, uint64_t pages)
{
    volume->reservations.pages += pages - inode->extras->reservation.pages;
    inode->extras->reservation.pages = pages;
}

/* If an index cannot be read, or a claim not noted, the old figure stands. */
void reservation_recount(struct volume *volume, struct inode *inode)
{
    const struct reservation *old = reservation_of(inode);
    struct reservation new = *old;
    if (!old->ranges.size || count_pages(volume, &inode->data, &new) < 0)
        return;
    if (new.pages > old->pages) {
        struct claim *claim = buffer_extend(&volume->reservations.claims, sizeof *claim);
        if (!claim)
            return;
        /* Writes use up a figure that was cut short without lowering the count. */
        *claim = (struct claim){inode, new.pages - (old->cut_short ? 0 : old->pages)};
        inode->holds++;
    }
    set_pages(volume, inode, new.pages);
}

void reservations_settle(struct volume *volume, uint64_t (*excess_pages)(struct volume *volume))
{
    struct buffer *list = &volume->reservations.claims;
    if (volume->releases.garbage.size)
        return;
    const struct claim *claims = (const struct claim *)list->data;
    for (size_t i = 0; i < list->size / sizeof *claims; i++) {
        uint64_t excess = excess_pages(volume);
        uint64_t pages = reservation_of(claims[i].inode)->pages;
        set_pages(volume, claims[i].inode,
                  pages - min_u64(pages, min_u64(excess, claims[i].pages)));
        claims[i].inode->extras->reservation.cut_short = excess > 0;
        inode_forget(volume, claims[i].inode, 1);
    }
    buffer_free(list);
}

void reservations_free(struct volume *volume)
{
    buffer_free(&volume->reservations.claims);
}
