#include "fs/replica/message.h"

#include "fs/replica/marker.h"
#include "fs/util/cleanup.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

/* The errors on which a caller acts. Any other travels as the first. */
static const int failure_kinds[] = {-EIO, -EEXIST, -EBADMSG, -EINPROGRESS, -EDQUOT};
enum { FAILURE_KINDS = sizeof failure_kinds / sizeof *failure_kinds };

uint8_t *message_alloc(void)
{
    return pages_alloc(divide_up(MESSAGE_BYTES_MAX, HUGE_PAGES * PAGE_BYTES) * HUGE_PAGES);
}

void parcel_add(struct parcel *parcel, uint64_t page)
{
    assert(parcel->pages < PARCEL_PAGES);
    struct extent *next = &parcel->spans[parcel->count];
    if (parcel->count && next[-1].page + next[-1].pages == page)
        next[-1].pages++;
    else
        parcel->spans[parcel->count++] = (struct extent){.page = page, .pages = 1};
    parcel->pages++;
}

void parcel_place(struct parcel *parcel, uint8_t *contents)
{
    for (uint32_t i = 0; i < parcel->count; i++) {
        parcel->spans[i].data = contents;
        contents += (size_t)parcel->spans[i].pages * PAGE_BYTES;
    }
}

size_t parcel_encode(const struct parcel *parcel, uint8_t *out)
{
    uint8_t *at = out;
    for (uint32_t i = 0; i < parcel->count; i++) {
        at = put_uint(at, parcel->spans[i].page, 8);
        at = put_uint(at, parcel->spans[i].pages, 4);
    }
    return (size_t)(put_uint(at, parcel->count, 4) - out);
}

int parcel_decode(struct parcel *parcel, uint8_t *data, size_t size, bool has_contents,
                  uint64_t first, uint64_t end)
{
    uint64_t count = size < 4 ? 0 : load_uint(data + size - 4, 4);
    if (count == 0 || count > PARCEL_PAGES || count * SPAN_BYTES + 4 > size)
        return -EPROTO;
    size_t before = size - 4 - count * SPAN_BYTES;
    parcel_clear(parcel);
    for (const uint8_t *at = data + before; parcel->count < count; at += SPAN_BYTES) {
        struct extent span = {.page = load_uint(at, 8), .pages = load_uint(at + 8, 4)};
        if (span.page < first || span.page >= end || span.pages == 0 ||
            span.pages > end - span.page || span.pages > PARCEL_PAGES - parcel->pages)
            return -EPROTO;
        parcel->spans[parcel->count++] = span;
        parcel->pages += span.pages;
        first = span.page + span.pages;
    }
    if (before != (has_contents ? (size_t)parcel->pages * PAGE_BYTES : 0))
        return -EPROTO;
    if (has_contents)
        parcel_place(parcel, data);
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

void outline_encode(const struct outline *outline, struct buffer *out)
{
    uint8_t page[PAGE_BYTES];
    header_encode(&outline->header, page);
    write_page(out, page);
    write_page(out, outline->ends[0]);
    write_page(out, outline->ends[1]);
    write_bytes(out, outline->filler, sizeof outline->filler);
}

int outline_decode(struct outline *outline, const uint8_t *data, size_t size)
{
    struct reader reader = {.data = data, .left = size};
    uint8_t page[PAGE_BYTES];
    TRY(read_page(&reader, page));
    TRY(read_page(&reader, outline->ends[0]));
    TRY(read_page(&reader, outline->ends[1]));
    read_copy(&reader, outline->filler, sizeof outline->filler);
    /* A marker names a file on the target's machine, so a source must not be able to plant one. */
    struct marker marker;
    if (read_end(&reader) < 0 || header_decode(page, &outline->header, NULL) < 0 ||
        marker_decode(outline->ends[0], &marker))
        return -EPROTO;
    return 0;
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
