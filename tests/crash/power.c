#include "tests/crash/power.h"

#include "fs/format/filler.h"
#include "fs/journal/transaction.h"
#include "tests/support/unit.h"

enum { SECTOR_BYTES = 512 };

static int power_read(struct device *device, const struct extent *extents, size_t count)
{
    const struct power *power = (struct power *)device;
    for (const struct extent *at = extents; at < extents + count; at++)
        memcpy(at->data, power->current + at->page * PAGE_BYTES, (size_t)at->pages * PAGE_BYTES);
    return 0;
}

/* An intent has pieces but no tables. */
static bool is_intent(const struct power *power, const uint8_t *frame)
{
    uint8_t head[4 + EPOCH_BYTES + 2 * SUPERBLOCK_BYTES_MAX + 8];
    const uint8_t *counts = head + 4 + EPOCH_BYTES + 2 * superblock_bytes(&power->medium.geometry);
    struct seal seal = {.keys = power->medium.keys, .purpose = SEAL_JOURNAL};
    crypto_peek(&seal, frame, frame + CRYPTO_TAG_SIZE, sizeof head, head);
    return load_uint(counts, 4) == 0 && load_uint(counts + 4, 4) > 0;
}

/* Judges by the lowest extent of a write. */
static enum flush_kind flush_after(const struct power *power, const struct extent *extent)
{
    if (extent->page < GROUPS_START)
        return FLUSH_IN_PLACE;
    if (extent->page < power->medium.geometry.journal_start)
        return FLUSH_DIRECT;
    if (filler_matches(&power->medium, extent->page, extent->data))
        return power->next_flush == FLUSH_IN_PLACE ? FLUSH_CANCEL : FLUSH_ERASE;
    return is_intent(power, extent->data) ? FLUSH_INTENT : FLUSH_COMMIT;
}

static int power_write(struct device *device, const struct extent *extents, size_t count)
{
    struct power *power = (struct power *)device;
    for (const struct extent *at = extents; at < extents + count; at++) {
        assert_true(at == extents || at[-1].page + at[-1].pages <= at->page);
        assert_true(at->page > 0 && at->page + at->pages < power->medium.geometry.pages);
        memcpy(power->current + at->page * PAGE_BYTES, at->data, (size_t)at->pages * PAGE_BYTES);
        for (size_t i = 0; i < at->pages; i++) {
            assert_ok(vector_reserve(&power->pending, 1));
            struct pending_page *pending = &power->pending.items[power->pending.count++];
            pending->page = at->page + i;
            memcpy(pending->data, at->data + i * PAGE_BYTES, PAGE_BYTES);
        }
    }
    power->next_flush = flush_after(power, extents);
    if (power->after_write)
        power->after_write(power->context);
    return 0;
}

static int power_flush(struct device *device)
{
    struct power *power = (struct power *)device;
    if (power->next_flush == power->ignored)
        return 0;
    size_t count = power->pending.count;
    const struct pending_page *pending = power->pending.items;
    for (size_t i = 0; i < count; i++)
        memcpy(power->durable + pending[i].page * PAGE_BYTES, pending[i].data, PAGE_BYTES);
    power->pending.count = 0;
    return 0;
}

void power_init(struct power *power, const struct medium *like)
{
    *power = (struct power){
        .device = {power_read, power_write, power_flush, .bytes = like->device->bytes},
        .medium = {&power->device, like->keys, like->geometry},
        .current = malloc(like->device->bytes),
        .durable = malloc(like->device->bytes),
    };
}

void power_free(struct power *power)
{
    free(power->current);
    free(power->durable);
    vector_free(&power->pending);
}

void power_load(struct power *power, const uint8_t *image)
{
    memcpy(power->current, image, power->device.bytes);
    memcpy(power->durable, image, power->device.bytes);
    power->pending.count = 0;
    power->next_flush = FLUSH_RECOVERY;
}

void power_inherit(struct power *power, const struct power *from)
{
    power_load(power, from->durable);
    memcpy(power->current, from->current, power->device.bytes);
    for (size_t i = 0; i < from->pending.count; i++)
        assert_ok(vector_push(&power->pending, from->pending.items[i]));
}

/* A bit for each sector of a pending page that survives. */
static uint64_t kept_sectors(enum cut cut, struct rng *rng, size_t index, size_t chosen,
                             size_t count)
{
    const uint64_t all = UINT64_MAX;
    switch (cut) {
    case CUT_KEEP_NONE:
        return 0;
    case CUT_KEEP_ONE:
        return index == chosen ? all : 0;
    case CUT_LOSE_ONE:
        return index == chosen ? ~(UINT64_C(1) << rng_below(rng, 8)) : all;
    case CUT_LOSE_FIRST:
        return index <= chosen ? 0 : all;
    case CUT_KEEP_LAST:
        return index + 1 == count ? all : 0;
    case CUT_PAGES:
        return rng_below(rng, 2) ? all : 0;
    case CUT_SECTORS:
        return rng_next(rng);
    default:
        return all;
    }
}

void power_cut(const struct power *power, enum cut cut, struct rng *rng, uint8_t *image)
{
    memcpy(image, power->durable, power->device.bytes);
    size_t count = power->pending.count;
    const struct pending_page *pending = power->pending.items;
    size_t chosen = count ? rng_below(rng, count) : 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t kept = kept_sectors(cut, rng, i, chosen, count);
        for (size_t at = 0; at < PAGE_BYTES; at += SECTOR_BYTES, kept >>= 1)
            if (kept & 1)
                memcpy(image + pending[i].page * PAGE_BYTES + at, pending[i].data + at,
                       SECTOR_BYTES);
    }
}
