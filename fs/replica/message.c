#include "fs/replica/message.h"

#include "fs/replica/marker.h"
#include "fs/util/cleanup.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

/* The errors on which a caller acts. Any other travels as the first. */
static const int failure_kinds[] = {-EIO, -EEXIST, -ERR_DAMAGED, -ERR_HALF_COPIED, -EDQUOT};
enum { FAILURE_KINDS = sizeof failure_kinds / sizeof *failure_kinds };

uint8_t *message_alloc(void)
{
    return pages_alloc(divide_up(MESSAGE_BYTES_MAX, HUGE_PAGES * PAGE_BYTES) * HUGE_PAGES);
}

void extent_list_add(struct extent_list *list, uint64_t page)
{
    assert(list->pages < LIST_PAGES);
    struct extent *next = &list->extents[list->count];
    if (list->count && next[-1].page + next[-1].pages == page)
        next[-1].pages++;
    else
        list->extents[list->count++] = (struct extent){.page = page, .pages = 1};
    list->pages++;
}

void extent_list_place(struct extent_list *list, uint8_t *contents)
{
    for (uint32_t i = 0; i < list->count; i++) {
        list->extents[i].data = contents;
        contents += (size_t)list->extents[i].pages * PAGE_BYTES;
    }
}

static int compare_with_extent(const void *page, const void *item)
{
    const struct extent *extent = item;
    uint64_t number = *(const uint64_t *)page;
    return number < extent->page ? -1 : number - extent->page >= extent->pages;
}

const uint8_t *extent_list_find(const struct extent_list *list, uint64_t page)
{
    const struct extent *extent =
        bsearch(&page, list->extents, list->count, sizeof *extent, compare_with_extent);
    return extent ? extent->data + (page - extent->page) * PAGE_BYTES : NULL;
}

size_t extent_list_encode(const struct extent_list *list, uint8_t *out)
{
    uint8_t *at = out;
    for (uint32_t i = 0; i < list->count; i++) {
        at = put_uint(at, list->extents[i].page, 8);
        at = put_uint(at, list->extents[i].pages, 4);
    }
    return (size_t)(put_uint(at, list->count, 4) - out);
}

int extent_list_decode(struct extent_list *list, uint8_t *data, size_t size, bool has_contents,
                       uint64_t first, uint64_t end)
{
    uint64_t count = size < 4 ? 0 : load_uint(data + size - 4, 4);
    if (count == 0 || count > LIST_PAGES || count * EXTENT_BYTES + 4 > size)
        return -EPROTO;
    size_t before = size - 4 - count * EXTENT_BYTES;
    extent_list_clear(list);
    for (const uint8_t *at = data + before; list->count < count; at += EXTENT_BYTES) {
        struct extent extent = {.page = load_uint(at, 8), .pages = load_uint(at + 8, 4)};
        if (extent.page < first || extent.page >= end || extent.pages == 0 ||
            extent.pages > end - extent.page || extent.pages > LIST_PAGES - list->pages)
            return -EPROTO;
        list->extents[list->count++] = extent;
        list->pages += extent.pages;
        first = extent.page + extent.pages;
    }
    if (before != (has_contents ? (size_t)list->pages * PAGE_BYTES : 0))
        return -EPROTO;
    if (has_contents)
        extent_list_place(list, data);
    return 0;
}

/* A header's page is mostly zeros, which are left out. */
static void write_page(struct buffer *out, const uint8_t *page)
{
    size_t size = bytes_trim(page, PAGE_BYTES);
    write_uint(out, size, 2);
    write_bytes(out, page, size);
}

static int read_page(struct reader *reader, uint8_t *page)
{
    size_t size = read_uint(reader, 2);
    if (size > PAGE_BYTES)
        return -EPROTO;
    memset(page, 0, PAGE_BYTES);
    read_copy(reader, page, size);
    return 0;
}

void handshake_encode(const struct handshake *handshake, struct buffer *out)
{
    uint8_t page[PAGE_BYTES];
    header_encode(&handshake->header, page);
    write_page(out, page);
    write_page(out, handshake->ends[0]);
    write_page(out, handshake->ends[1]);
    write_bytes(out, handshake->filler, sizeof handshake->filler);
}

int handshake_decode(struct handshake *handshake, const uint8_t *data, size_t size)
{
    struct reader reader = {.data = data, .left = size};
    uint8_t page[PAGE_BYTES];
    TRY(read_page(&reader, page));
    TRY(read_page(&reader, handshake->ends[0]));
    TRY(read_page(&reader, handshake->ends[1]));
    read_copy(&reader, handshake->filler, sizeof handshake->filler);
    /* A marker names a file on the target's machine, so a source must not be able to plant one. */
    struct marker marker;
    if (read_end(&reader) < 0 || header_decode(page, &handshake->header, NULL) < 0 ||
        marker_decode(handshake->ends[0], &marker))
        return -EPROTO;
    return 0;
}

void status_encode(const struct side_status *status, uint8_t out[STATUS_BYTES])
{
    out[0] = status->holds_volume | status->is_final << 1;
    store_uint(out + 1, status->modified, 8);
}

struct side_status status_decode(const uint8_t data[STATUS_BYTES])
{
    return (struct side_status){data[0] & 1, data[0] & 2, load_uint(data + 1, 8)};
}

void damage_encode(const struct damage *damage, uint8_t out[DAMAGE_BYTES])
{
    put_uint(put_uint(out, damage->pages, 8), damage->first, 8);
}

struct damage damage_decode(const uint8_t data[DAMAGE_BYTES])
{
    return (struct damage){load_uint(data, 8), load_uint(data + 8, 8)};
}

void failure_encode(int error, const struct cause *cause, struct buffer *out)
{
    unsigned kind = FAILURE_KINDS - 1;
    while (kind && failure_kinds[kind] != error)
        kind--;
    const char *text = cause_text(cause, error);
    write_uint(out, kind, 1);
    write_bytes(out, text, strlen(text));
}

int failure_decode(const uint8_t *data, size_t size, struct cause *cause)
{
    if (size < 2 || size > sizeof cause->text || data[0] >= FAILURE_KINDS)
        return -EPROTO;
    return cause_set(cause, failure_kinds[data[0]], "%.*s", (int)size - 1, (const char *)data + 1);
}
