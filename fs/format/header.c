#include "fs/format/header.h"

#include "crypto/secret.h"
#include "fs/format/medium.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    MAGIC_BYTES = 8,
    VERSION_OFFSET = 8,
    FEATURES_OFFSET = 12,
    PAGES_OFFSET = 16,
    WRAPPED_OFFSET = 104,
    MAC_OFFSET = 144,
    CHECKSUM_OFFSET = MAC_OFFSET + CRYPTO_HASH_SIZE,
    KDF_PASSES_MAX = 64,
    KDF_LANES_MAX = 16,
    KDF_LANE_KIB_MIN = 8,
};

enum { FEATURE_ROSTER = 0x2, FEATURE_FINAL = 0x4 };
#define FEATURE_MARKER UINT64_C(0x80000000) /* see fs/replica/marker.h */

_Static_assert(HEADER_BYTES + HOLDERS_BYTES == PAGE_BYTES, "the holders fill the page");
_Static_assert(CHECKSUM_OFFSET + CRYPTO_HASH_SIZE == HEADER_BYTES, "the checksum ends the header");

static const char magic[] = "RBSTFS\r\n";

void header_encode(const struct header *header, uint8_t page[PAGE_BYTES])
{
    const struct geometry *geometry = &header->geometry;
    uint8_t *out = mempcpy(page, magic, MAGIC_BYTES);
    out = put_uint(out, geometry->format, 4);
    out = put_uint(
        out, (header->has_roster ? FEATURE_ROSTER : 0) | (geometry->final ? FEATURE_FINAL : 0), 4);
    out = put_uint(out, geometry->pages, 8);
    out = put_uint(out, geometry->journal_pages, 4);
    out = put_uint(out, geometry->group_pages, 4);
    out = put_uint(out, geometry->chunk_size, 4);
    out = put_uint(out, geometry->index_slots, 4);
    out = put_uint(out, geometry->alpha, 4);
    out = put_uint(out, geometry->rho, 4);
    out = put_uint(out, geometry->inline_max, 4);
    out = put_uint(out, geometry->times, 4);
    out = put_uint(out, header->kdf.memory_kib, 4);
    out = put_uint(out, header->kdf.passes, 4);
    out = put_uint(out, header->kdf.lanes, 4);
    out = put_uint(out, geometry->parity_rows, 4);
    out = mempcpy(out, header->salt, sizeof header->salt);
    out = mempcpy(out, header->wrapped, sizeof header->wrapped);
    out = mempcpy(out, header->mac, sizeof header->mac);
    crypto_sha256(page, CHECKSUM_OFFSET, out);
    memcpy(page + HEADER_BYTES, header->holders, HOLDERS_BYTES);
}

static bool hash_matches(const uint8_t *data, size_t size, const uint8_t *stored)
{
    uint8_t hash[CRYPTO_HASH_SIZE];
    crypto_sha256(data, size, hash);
    return memcmp(hash, stored, sizeof hash) == 0;
}

static bool has_roster(const uint8_t *page)
{
    return (load_uint(page + FEATURES_OFFSET, 4) & ~(uint64_t)FEATURE_FINAL) == FEATURE_ROSTER;
}

bool header_checksum_holds(const uint8_t page[PAGE_BYTES])
{
    return hash_matches(page, CHECKSUM_OFFSET, page + CHECKSUM_OFFSET) &&
           (!has_roster(page) ||
            hash_matches(page + HEADER_BYTES, HOLDERS_BYTES, page + WRAPPED_OFFSET));
}

uint64_t header_claimed_pages(const uint8_t page[PAGE_BYTES])
{
    return load_uint(page + PAGES_OFFSET, 8);
}

struct stripes header_stripes(const struct header *header)
{
    struct stripes stripes = {header->geometry.pages / ROWS, header->geometry.parity_rows};
    uint8_t page[PAGE_BYTES];
    header_encode(header, page);
    memcpy(stripes.mark, page + CHECKSUM_OFFSET, sizeof stripes.mark);
    return stripes;
}

/* These come before the checksum, which another version may keep elsewhere. */
static int read_identity(struct reader *reader, struct cause *cause)
{
    if (memcmp(read_bytes(reader, MAGIC_BYTES), magic, MAGIC_BYTES) != 0)
        return cause_set(cause, -ERR_NOT_IMAGE, "not an rbstfs image");
    uint64_t version = read_uint(reader, 4);
    if (version < FORMAT_1 || version > FORMAT_LATEST)
        return cause_set(cause, -ERR_UNKNOWN_FORMAT,
                         "unknown format version %" PRIu64 ": this rbstfs reads versions 1 to %d",
                         version, FORMAT_LATEST);
    uint64_t known = FEATURE_ROSTER | (version == FORMAT_1 ? 0 : FEATURE_FINAL);
    uint64_t features = read_uint(reader, 4) & ~known;
    if (features == FEATURE_MARKER)
        return cause_set(cause, -ERR_HALF_COPIED,
                         "a replicate to it was interrupted; 'rbstfs replicate --finish' "
                         "completes it");
    if (features)
        return cause_set(cause, -ERR_UNKNOWN_FORMAT,
                         "unknown features %#" PRIx64 ": the image needs a newer rbstfs", features);
    return 0;
}

int header_decode(const uint8_t page[PAGE_BYTES], struct header *header, struct cause *cause)
{
    struct reader reader = {.data = page, .left = CHECKSUM_OFFSET};
    TRY(read_identity(&reader, cause));
    if (!header_checksum_holds(page))
        return cause_set(cause, -ERR_DAMAGED, "the header is damaged: its checksum is wrong");

    *header = (struct header){.has_roster = has_roster(page)};
    if (header->has_roster)
        memcpy(header->holders, page + HEADER_BYTES, HOLDERS_BYTES);
    struct geometry *geometry = &header->geometry;
    geometry->format = load_uint(page + VERSION_OFFSET, 4);
    geometry->pages = read_uint(&reader, 8);
    geometry->journal_pages = read_uint(&reader, 4);
    geometry->group_pages = read_uint(&reader, 4);
    geometry->chunk_size = read_uint(&reader, 4);
    geometry->index_slots = read_uint(&reader, 4);
    geometry->alpha = read_uint(&reader, 4);
    geometry->rho = read_uint(&reader, 4);
    geometry->inline_max = read_uint(&reader, 4);
    geometry->times = read_uint(&reader, 4);
    header->kdf.memory_kib = read_uint(&reader, 4);
    header->kdf.passes = read_uint(&reader, 4);
    header->kdf.lanes = read_uint(&reader, 4);
    geometry->final = load_uint(page + FEATURES_OFFSET, 4) & FEATURE_FINAL;
    geometry->parity_rows = read_uint(&reader, 4);
    uint64_t reserved = geometry->final ? 0 : geometry->parity_rows;
    read_copy(&reader, header->salt, sizeof header->salt);
    read_copy(&reader, header->wrapped, sizeof header->wrapped);
    read_copy(&reader, header->mac, sizeof header->mac);
    if (header->has_roster)
        reserved |= load_uint(header->wrapped + CRYPTO_HASH_SIZE, 8);

    struct cause limit = {"its reserved field is not 0"};
    if (reserved || header_check(header, &limit) < 0)
        return cause_set(cause, -EINVAL, "the header is not valid: %s", limit.text);
    return 0;
}

int header_check(struct header *header, struct cause *cause)
{
    const struct kdf_cost *kdf = &header->kdf;
    if (kdf->lanes < 1 || kdf->lanes > KDF_LANES_MAX)
        return cause_set(cause, -EINVAL, "key derivation must have from 1 to %d lanes",
                         KDF_LANES_MAX);
    if (kdf->passes < 1 || kdf->passes > KDF_PASSES_MAX)
        return cause_set(cause, -EINVAL, "key derivation must make from 1 to %d passes",
                         KDF_PASSES_MAX);
    if (kdf->memory_kib < KDF_LANE_KIB_MIN * kdf->lanes || kdf->memory_kib > KDF_MEMORY_KIB_MAX)
        return cause_set(cause, -EINVAL,
                         "key derivation must use from %" PRIu32 " KiB to %u GiB of memory",
                         KDF_LANE_KIB_MIN * kdf->lanes, KDF_MEMORY_KIB_MAX >> 20);
    return geometry_derive(&header->geometry, cause);
}

static int compute_mac(const struct header *header, const uint8_t *master, uint8_t *mac)
{
    uint8_t page[PAGE_BYTES];
    header_encode(header, page);
    return crypto_header_mac(master, page, MAC_OFFSET, mac);
}

int header_sign(struct header *header, const uint8_t master[CRYPTO_KEY_SIZE])
{
    return compute_mac(header, master, header->mac);
}

/* Yields, in locked memory, the key that wraps the master key. */
static int stretch(const struct header *header, const struct secret *secret, uint8_t **key,
                   struct cause *cause)
{
    *key = secret_alloc(CRYPTO_KEY_SIZE);
    if (!*key)
        return -ENOMEM;
    int result = crypto_stretch(&header->kdf, secret->bytes, secret->size, header->salt, *key);
    if (result == -ENOMEM)
        return cause_set(cause, result,
                         "not enough memory for key derivation, which needs %" PRIu64 " MiB",
                         divide_up(header->kdf.memory_kib, 1024));
    return result;
}

static bool needs_roster(const struct holders *holders)
{
    return holders->count != 1 || holders->all[0].label[0];
}

int header_get_holders(const struct header *header, const uint8_t master[CRYPTO_KEY_SIZE],
                       struct holders *holders)
{
    if (!header->has_roster) {
        *holders = (struct holders){.count = 1};
        memcpy(holders->all[0].wrapped, header->wrapped, sizeof header->wrapped);
        return 0;
    }
    CLEANUP(keys_free_at) struct keys *keys = NULL;
    TRY(keys_derive(master, &keys));
    TRY(holders_decode(keys, header->holders, holders));
    return needs_roster(holders) ? 0 : -ERR_DAMAGED;
}

int header_set_holders(struct header *header, const uint8_t master[CRYPTO_KEY_SIZE],
                       const struct holders *holders)
{
    header->has_roster = needs_roster(holders);
    if (header->has_roster) {
        CLEANUP(keys_free_at) struct keys *keys = NULL;
        TRY(keys_derive(master, &keys));
        holders_encode(keys, holders, header->holders);
        memset(header->wrapped, 0, sizeof header->wrapped);
        crypto_sha256(header->holders, HOLDERS_BYTES, header->wrapped);
    } else {
        memset(header->holders, 0, HOLDERS_BYTES);
        memcpy(header->wrapped, holders->all[0].wrapped, sizeof header->wrapped);
    }
    return header_sign(header, master);
}

int header_wrap_holder(const struct header *header, const struct secret *secret,
                       const uint8_t master[CRYPTO_KEY_SIZE], struct holder *holder,
                       struct cause *cause)
{
    if (secret->is_master)
        return cause_set(cause, -EINVAL, "a recovery key cannot serve as a new passphrase");
    CLEANUP(secret_free_at) uint8_t *key = NULL;
    TRY(stretch(header, secret, &key, cause));
    return crypto_wrap(key, master, holder->wrapped);
}

int header_wrap(struct header *header, const struct secret *secret,
                const uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause)
{
    struct holders holders = {.count = 1};
    TRY(header_check(header, cause));
    TRY(header_wrap_holder(header, secret, master, &holders.all[0], cause));
    return header_set_holders(header, master, &holders);
}

int header_generate(struct header *header, const struct secret *secret,
                    uint8_t master[CRYPTO_KEY_SIZE], struct cause *cause)
{
    TRY(crypto_random(master, CRYPTO_KEY_SIZE));
    TRY(crypto_salt(master, header->salt));
    return header_wrap(header, secret, master, cause);
}

static int unwrap(const struct header *header, const struct secret *secret, uint8_t *master,
                  uint8_t *opener, struct cause *cause)
{
    CLEANUP(secret_free_at) uint8_t *key = NULL;
    TRY(stretch(header, secret, &key, cause));
    const uint8_t *list = header->has_roster ? header->holders : header->wrapped;
    size_t size = header->has_roster ? KEY_LIST_BYTES : CRYPTO_WRAPPED_SIZE;
    for (size_t at = 0; at < size; at += CRYPTO_WRAPPED_SIZE) {
        memcpy(opener, list + at, CRYPTO_WRAPPED_SIZE);
        int result = crypto_unwrap(key, opener, master);
        if (result != -ERR_WRONG_SECRET)
            return result;
    }
    return cause_set(cause, -ERR_WRONG_SECRET, "wrong passphrase or key file");
}

int header_unlock(const struct header *header, const struct secret *secret,
                  uint8_t master[CRYPTO_KEY_SIZE], uint8_t opener[CRYPTO_WRAPPED_SIZE],
                  struct cause *cause)
{
    memset(opener, 0, CRYPTO_WRAPPED_SIZE);
    if (secret->is_master)
        memcpy(master, secret->bytes, CRYPTO_KEY_SIZE);
    else
        TRY(unwrap(header, secret, master, opener, cause));

    uint8_t mac[CRYPTO_HASH_SIZE];
    TRY(compute_mac(header, master, mac));
    bool authentic = crypto_equal(mac, header->mac, sizeof mac);
    if (!authentic && secret->is_master)
        return cause_set(cause, -ERR_WRONG_SECRET, "wrong recovery key");
    if (!authentic)
        return cause_set(cause, -ERR_DAMAGED, "the header was altered by someone without the key");

    struct holders holders;
    int result = header_get_holders(header, master, &holders);
    if (result == -ERR_DAMAGED)
        return cause_set(cause, result,
                         "the header was altered by someone with the key: it holds more than its "
                         "list of holders shows");
    return result;
}
