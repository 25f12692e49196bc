#include "fs/replica/fingerprint.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

/* Empties the list, and leaves one digest of its pages in the channel of each side. */
static int summarise(const struct watched_sides *sides, struct extent_list *list)
{
    for (size_t i = 0; i < sides->count; i++)
        TRY(peer_ask_about(sides->peers[i], ASK_SUMMARY, list));
    for (size_t i = 0; i < sides->count; i++)
        TRY(peer_await(sides->peers[i], DIGEST_BYTES, NULL));
    extent_list_clear(list);
    return 0;
}

/* A writer that finds the image at rest changes one of these pages before any other: a header, or
 * the start or the end of the journal. When it is at rest again, the superblocks have changed. */
static int hash_ends(struct watched_sides *sides)
{
    const struct geometry *geometry = sides->geometry;
    struct extent_list list = {0};
    extent_list_add(&list, 0);
    extent_list_add(&list, 1);
    if (geometry->journal_pages) {
        extent_list_add(&list, geometry->journal_start);
        for (uint32_t i = geometry->journal_pages - LEASE_PAGES; i < geometry->journal_pages; i++)
            extent_list_add(&list, geometry->journal_start + i);
    }
    extent_list_add(&list, geometry->pages - 2);
    extent_list_add(&list, geometry->pages - 1);
    TRY(summarise(sides, &list));
    for (size_t i = 0; i < sides->count; i++)
        memcpy(sides->prints[i].ends, sides->peers[i]->channel.data, DIGEST_BYTES);
    return 0;
}

static int hash_journals(struct watched_sides *sides)
{
    const struct geometry *geometry = sides->geometry;
    struct extent_list list = {0};
    for (size_t i = 0; i < sides->count; i++)
        memset(sides->prints[i].journal, 0, CRYPTO_HASH_SIZE);
    for (uint32_t page = 0; page < geometry->journal_pages; page++) {
        extent_list_add(&list, geometry->journal_start + page);
        if (list.pages < LIST_PAGES && page + 1 < geometry->journal_pages)
            continue;
        TRY(summarise(sides, &list));
        for (size_t i = 0; i < sides->count; i++) {
            uint8_t chain[CRYPTO_HASH_SIZE + DIGEST_BYTES];
            memcpy(chain, sides->prints[i].journal, CRYPTO_HASH_SIZE);
            memcpy(chain + CRYPTO_HASH_SIZE, sides->peers[i]->channel.data, DIGEST_BYTES);
            crypto_sha256(chain, sizeof chain, sides->prints[i].journal);
        }
    }
    return 0;
}

int fingerprints_take(struct watched_sides *sides)
{
    TRY(hash_ends(sides));
    return hash_journals(sides);
}

bool fingerprints_show_rest(const struct watched_sides *sides)
{
    return sides->count == 2 &&
           memcmp(sides->prints[0].journal, sides->prints[1].journal, CRYPTO_HASH_SIZE) == 0;
}

int fingerprints_check(const struct watched_sides *sides)
{
    struct watched_sides now = *sides;
    /* A writer that was already at work may change nothing but the middle of the journal. */
    TRY(fingerprints_show_rest(sides) ? hash_ends(&now) : fingerprints_take(&now));
    for (size_t i = 0; i < sides->count; i++) {
        struct peer *peer = sides->peers[i];
        peer->failed = memcmp(&sides->prints[i], &now.prints[i], sizeof *now.prints) != 0;
        if (peer->failed)
            return cause_set(&peer->cause, -EBUSY, CHANGED_MEANWHILE);
    }
    return 0;
}
