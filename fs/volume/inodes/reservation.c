#include "fs/volume/inodes/reservation.h"

#include "fs/volume/state.h"

#include <errno.h>

const struct reservation *reservation_of(const struct inode *inode)
{
    static const struct reservation none;
    return inode->extras ? &inode->extras->reservation : &none;
}

bool reservation_covers(const struct inode *inode, uint64_t offset, uint64_t size)
{
    return ranges_cover(&reservation_of(inode)->ranges, offset, offset + size);
}

uint64_t reservation_load(const struct inode *inode)
{
    const struct reservation *reservation = reservation_of(inode);
    uint64_t outside = min_u64(reservation->load_outside, inode->data.load);
    return max_u64(inode->data.load, outside + ranges_total(&reservation->ranges) / PAGE_BYTES);
}

static int count_pages(struct volume *volume, const struct content *data,
                       struct reservation *reservation)
{
    const struct geometry *geometry = &volume->geometry;
    uint64_t pages = ranges_total(&reservation->shared) / PAGE_BYTES;
    uint64_t outside = data->load;
    for (size_t i = 0; i < reservation->ranges.count; i++) {
        const struct interval *range = &reservation->ranges.items[i];
        uint64_t first = range->start / geometry->chunk_size;
        uint64_t end = divide_up(range->end, geometry->chunk_size);
        int64_t load = content_load_between(volume, data, first, end);
        if (load < 0)
            return (int)load;
        outside -= min_u64(outside, (uint64_t)load);
        uint64_t wanted = (range->end - range->start) / PAGE_BYTES;
        if ((uint64_t)load >= wanted && !reservation->shared.count)
            continue;
        uint32_t tail = range->end % geometry->chunk_size;
        uint64_t indexes =
            (end - first) / (geometry->index_slots - 1) + 2 * body_height(geometry, range->end);
        pages += wanted - min_u64(wanted, (uint64_t)load) + indexes + object_pages(tail) -
                 tail / PAGE_BYTES;
    }
    reservation->pages = pages;
    reservation->load_outside = outside;
    return 0;
}

static uint64_t round_up(uint64_t number, uint64_t unit)
{
    return divide_up(number, unit) * unit;
}

int reservation_widen(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t size,
                      const range_set *shared, struct reservation *wider)
{
    TRY(inode_need_extras(inode));
    TRY(ranges_add_all(&wider->ranges, &reservation_of(inode)->ranges));
    TRY(ranges_add(&wider->ranges, offset - offset % volume->geometry.chunk_size,
                   round_up(offset + size, PAGE_BYTES)));
    TRY(ranges_add_all(&wider->shared, &reservation_of(inode)->shared));
    TRY(ranges_add_all(&wider->shared, shared));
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
    vector_free(&reservation->ranges);
    vector_free(&reservation->shared);
}

static void set_pages(struct volume *volume, struct inode *inode, uint64_t pages)
{
    volume->reservations.pages += pages - inode->extras->reservation.pages;
    inode->extras->reservation.pages = pages;
}

/* Without memory, the range keeps the room that it had. The same goes for the next. */
void reservation_note_write(struct volume *volume, struct inode *inode, uint64_t offset,
                            uint64_t end, bool shared)
{
    uint32_t chunk_size = volume->geometry.chunk_size;
    if (shared && reservation_covers(inode, offset, end - offset))
        ranges_add(&inode->extras->reservation.shared, offset, end);
    else if (!shared && inode->extras)
        ranges_remove(&inode->extras->reservation.shared, offset - offset % chunk_size,
                      round_up(end, chunk_size));
}

void reservation_cut(struct volume *volume, struct inode *inode, uint64_t offset, uint64_t end)
{
    if (!reservation_of(inode)->ranges.count)
        return;
    struct reservation *reservation = &inode->extras->reservation;
    offset = round_up(offset, PAGE_BYTES);
    end -= end % volume->geometry.chunk_size;
    if (ranges_remove(&reservation->shared, offset, end) == 0)
        ranges_remove(&reservation->ranges, offset, end);
    if (!reservation->ranges.count)
        set_pages(volume, inode, 0);
}

/* If an index cannot be read, or a claim not noted, the old figure stands. */
void reservation_recount(struct volume *volume, struct inode *inode)
{
    const struct reservation *old = reservation_of(inode);
    struct reservation new = *old;
    if (!old->ranges.count || count_pages(volume, &inode->data, &new) < 0)
        return;
    if (new.pages > old->pages) {
        /* Writes use up a figure that was cut short without lowering the count. */
        struct claim claim = {inode, new.pages - (old->cut_short ? 0 : old->pages)};
        if (vector_push(&volume->reservations.claims, claim) < 0)
            return;
        inode->holds++;
    }
    set_pages(volume, inode, new.pages);
    inode->extras->reservation.load_outside = new.load_outside;
}

void reservations_settle(struct volume *volume, uint64_t (*excess_pages)(struct volume *volume))
{
    if (volume->releases.garbage.count)
        return;
    const struct claim *claims = volume->reservations.claims.items;
    for (size_t i = 0; i < volume->reservations.claims.count; i++) {
        uint64_t excess = excess_pages(volume);
        uint64_t pages = reservation_of(claims[i].inode)->pages;
        set_pages(volume, claims[i].inode,
                  pages - min_u64(pages, min_u64(excess, claims[i].pages)));
        claims[i].inode->extras->reservation.cut_short = excess > 0;
        inode_forget(volume, claims[i].inode, 1);
    }
    reservations_free(volume);
}

void reservations_free(struct volume *volume)
{
    vector_free(&volume->reservations.claims);
}
