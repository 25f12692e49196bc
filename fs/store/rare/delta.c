/* A delta is a series of hunks: old bytes to keep, old bytes to drop, and bytes to insert. */
#include "fs/store/rare/delta.h"

#include <errno.h>
#include <string.h>

/* Fewer equal bytes than this are cheaper to repeat than to start a hunk for. */
enum { MATCH_BYTES_MIN = 8, RESYNC_SHIFT_MAX = 16, RESYNC_BYTES_MAX = 96 };

static size_t common_prefix(struct rbst_bytes a, struct rbst_bytes b)
{
    size_t size = 0;
    while (size < a.size && size < b.size && a.data[size] == b.data[size])
        size++;
    return size;
}

static struct rbst_bytes after(struct rbst_bytes bytes, size_t size)
{
    return (struct rbst_bytes){bytes.data + size, bytes.size - size};
}

/* Finds how much to drop and to insert until the two agree again. A changed ref or number ends
 * soon, with little shift; anything else is taken to last up to what the two end with. */
static void find_hunk(struct rbst_bytes old, struct rbst_bytes new, size_t *drop, size_t *insert)
{
    size_t suffix = 0;
    while (suffix < old.size &&
           suffix < new.size &&old.data[old.size - 1 - suffix] == new.data[new.size - 1 - suffix])
        suffix++;
    *drop = old.size - suffix;
    *insert = new.size - suffix;
    for (size_t i = 1; i < RESYNC_BYTES_MAX && i + MATCH_BYTES_MIN < *insert; i++) {
        for (size_t j = i - min_u64(i, RESYNC_SHIFT_MAX);
             j <= i + RESYNC_SHIFT_MAX && j + MATCH_BYTES_MIN < *drop; j++) {
            if (memcmp(old.data + j, new.data + i, MATCH_BYTES_MIN) == 0) {
                *drop = j;
                *insert = i;
                return;
            }
        }
    }
}

void delta_write(struct buffer *delta, struct rbst_bytes old, struct rbst_bytes new)
{
    while (new.size) {
        size_t keep = common_prefix(old, new);
        size_t drop;
        size_t insert;
        find_hunk(after(old, keep), after(new, keep), &drop, &insert);
        write_varint(delta, keep);
        write_varint(delta, drop);
        write_varint(delta, insert);
        write_bytes(delta, new.data + keep, insert);
        old = after(old, keep + drop);
        new = after(new, keep + insert);
    }
}

int delta_apply(struct rbst_bytes delta, struct rbst_bytes old, uint8_t *out, size_t size)
{
    struct reader hunks = {delta.data, delta.size};
    struct reader source = {old.data, old.size};
    while (hunks.left && !hunks.failed && !source.failed) {
        size_t keep = read_varint(&hunks, size);
        read_copy(&source, out, keep);
        read_bytes(&source, read_varint(&hunks, source.left));
        size_t insert = read_varint(&hunks, size - keep);
        read_copy(&hunks, out + keep, insert);
        out += keep + insert;
        size -= keep + insert;
    }
    return hunks.failed || source.failed || size ? -ERR_DAMAGED : 0;
}
