#include "fs/format/object.h"

#include "fs/format/filler.h"

#include <errno.h>

enum { CONTEXT_BYTES = 4, SAMPLE_BYTES = 16 };

static struct seal seal_for(struct keys *keys, const struct ref *ref,
                            uint8_t context[CONTEXT_BYTES])
{
    store_uint(context, ref->length, 3);
    context[3] = ref->kind;
    return (struct seal){keys, SEAL_OBJECT, context, CONTEXT_BYTES};
}

struct ref object_seal(struct keys *keys, enum object_kind kind, const uint8_t *data, size_t length,
                       uint8_t *cipher)
{
    struct ref ref = {.length = length, .kind = kind};
    uint8_t context[CONTEXT_BYTES];
    struct seal seal = seal_for(keys, &ref, context);
    crypto_seal(&seal, data, length, cipher, (size_t)object_pages(length) * PAGE_BYTES, ref.label);
    return ref;
}

int object_unseal(struct keys *keys, const struct ref *ref, const uint8_t *cipher, uint8_t *plain)
{
    uint8_t context[CONTEXT_BYTES];
    struct seal seal = seal_for(keys, ref, context);
    return crypto_unseal(&seal, ref->label, cipher, ref->length, plain);
}

/* The seats at which one piece might be, the likeliest first. */
struct candidates {
    size_t bytes;
    uint32_t count;
    uint16_t seats[GROUP_PAGES_MAX];
};

/* Leaves out filler, and seats that do not end in the `known` bytes before `end`. */
static void list_candidates(const struct medium *medium, uint64_t group, const uint8_t *pages,
                            const struct ref *ref, unsigned piece, const uint8_t *end, size_t known,
                            struct candidates *list)
{
    const struct geometry *geometry = &medium->geometry;
    uint32_t size = piece_pages(ref, piece);
    *list = (struct candidates){.bytes = (size_t)size * PAGE_BYTES, .count = size == 0};
    for (uint32_t probe = 0; size && probe < geometry->group_pages / size; probe++) {
        uint32_t seat = piece_probe(geometry, ref, size, probe);
        const uint8_t *data = pages + (size_t)seat * PAGE_BYTES;
        if (memcmp(data + list->bytes - known, end - known, known) == 0 &&
            !filler_matches(medium, group_page(geometry, group, seat), data))
            list->seats[list->count++] = (uint16_t)seat;
    }
}

int object_search(const struct medium *medium, uint64_t group, const uint8_t *pages,
                  const struct ref *ref, uint8_t *out, uint16_t seat[PIECES_MAX])
{
    /* The object's padding is encrypted zeros, which follow from the label alone. A seat that does
     * not end in them cannot hold the second piece, so that few pairs of seats are left to try. */
    size_t padded = (size_t)object_pages(ref->length) * PAGE_BYTES;
    struct seal seal = {.keys = medium->keys, .purpose = SEAL_OBJECT};
    memset(out, 0, padded);
    crypto_peek(&seal, ref->label, out, padded, out);
    size_t known = min_u64(padded - ref->length, SAMPLE_BYTES);

    struct candidates first;
    struct candidates second;
    list_candidates(medium, group, pages, ref, 0, out + padded, 0, &first);
    list_candidates(medium, group, pages, ref, 1, out + padded, known, &second);
    for (uint32_t j = 0; j < second.count; j++) {
        for (uint32_t i = 0; i < first.count; i++) {
            seat[0] = first.seats[i];
            seat[1] = second.seats[j];
            memcpy(out, pages + (size_t)seat[0] * PAGE_BYTES, first.bytes);
            memcpy(out + first.bytes, pages + (size_t)seat[1] * PAGE_BYTES, second.bytes);
            if (object_unseal(medium->keys, ref, out, out) == 0)
                return 0;
        }
    }
    return -ERR_DAMAGED;
}
