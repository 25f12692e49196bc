/*
 * The input is up to four plaintexts, each after a u16 length. Each goes to every parser of
 * objects and records. Then they are searched as a tree, in which a ref's first byte picks a block.
 */
#include "fs/format/object_refs.h"
#include "fs/format/record.h"
#include "fs/util/cleanup.h"
#include "tests/fuzz/fuzz.h"

enum { BLOCKS = 4, VISITS_MAX = 200 };

/* Parsers accept one encoding only, so writing what they yield must give their input. */
static void check_same(struct buffer *written, struct rbst_bytes bytes)
{
    CHECK(rbst_compare((struct rbst_bytes){written->data, written->size}, bytes) == 0);
    written->size = 0;
}

static void check_entry(const struct geometry *geometry, const struct rbst_entry *entry)
{
    CLEANUP(buffer_free) struct buffer out = {0};
    struct record record;
    if (record_parse(geometry, entry->value, &record) == 0) {
        record_write(geometry, &record, &out);
        check_same(&out, entry->value);
    }
    struct link_entry link;
    if (link_entry_parse(geometry, entry, &link) == 0) {
        link_key_write(&link, &out);
        check_same(&out, entry->key);
        link_value_write(geometry, &link, &out);
        check_same(&out, entry->value);
    }
}

static void check_plaintext(const struct geometry *geometry, struct rbst_bytes bytes)
{
    CLEANUP(buffer_free) struct buffer out = {0};
    AUTO_VECTOR ref_vector refs = {0};
    for (enum object_kind kind = OBJECT_DATA; kind <= OBJECT_ROOT; kind++)
        (void)object_refs(geometry, kind, bytes, &refs);
    struct slot slots[INDEX_SLOTS_MAX];
    if (index_parse(geometry, bytes, slots) == 0) {
        index_write(geometry, slots, &out);
        check_same(&out, bytes);
    }
    struct root_object root;
    if (root_object_parse(geometry, bytes, &root) == 0) {
        root_object_write(geometry, &root, &out);
        check_same(&out, bytes);
    }
    if (xattrs_check(bytes) == 0) {
        struct reader list = {bytes.data, bytes.size};
        for (struct rbst_entry xattr; xattrs_next(&list, &xattr);)
            xattr_write(&xattr, &out);
        check_same(&out, bytes);
    }
    check_entry(geometry, &(struct rbst_entry){.key = bytes, .value = bytes});
}

static int load(void *blocks, const uint8_t *ref, struct rbst_bytes *block, void **loan)
{
    *block = ((const struct rbst_bytes *)blocks)[ref[0] % BLOCKS];
    *loan = NULL;
    return 0;
}

static void unload(void *blocks, void *loan)
{
    (void)blocks;
    (void)loan;
}

struct visits {
    const struct geometry *geometry;
    unsigned count;
};

static int visit(void *context, const struct rbst_entry *entry)
{
    struct visits *visits = context;
    check_entry(visits->geometry, entry);
    return ++visits->count >= VISITS_MAX;
}

static void search(const struct geometry *geometry, struct rbst_bytes *blocks, uint64_t weight)
{
    static const struct rbst_store store = {.load = load, .unload = unload};
    struct rbst rbst = {geometry->alpha, geometry->rho, REF_SIZE, .store = &store, blocks};
    struct rbst_tree tree = {.weight = weight};
    struct rbst_bytes key = {(const uint8_t *)"m", 1};
    struct visits visits = {geometry};
    uint64_t rank;
    (void)rbst_get(&rbst, &tree, key, visit, &visits);
    (void)rbst_predecessor(&rbst, &tree, key, visit, &visits);
    (void)rbst_rank(&rbst, &tree, key, &rank);
    (void)rbst_select(&rbst, &tree, weight / 2, visit, &visits);
    (void)rbst_range(&rbst, &tree, NULL, NULL, visit, &visits);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct geometry geometry = fuzz_geometry();
    geometry.times = TIMES_EXPLICIT;
    struct reader input = {data, size};
    struct rbst_bytes blocks[BLOCKS] = {0};
    for (size_t i = 0; i < BLOCKS && input.left > 2; i++) {
        size_t length = read_uint(&input, 2);
        blocks[i].size = min_u64(length, input.left);
        /* In memory of its own, so that AddressSanitizer sees a read past its end. */
        blocks[i].data =
            memcpy(malloc(blocks[i].size), read_bytes(&input, blocks[i].size), blocks[i].size);
        check_plaintext(&geometry, blocks[i]);
    }

    struct rbst shape = {geometry.alpha, geometry.rho, REF_SIZE};
    CLEANUP(rbst_block_free) struct rbst_block top = {0};
    if (rbst_block_parse(&shape, blocks[0], &top) == 0) {
        uint64_t weight = top.count;
        for (uint32_t i = 0; i < top.fanout; i++)
            weight += top.sections[i].weight;
        search(&geometry, blocks, weight);
    }
    for (size_t i = 0; i < BLOCKS; i++)
        free((void *)blocks[i].data);
    return 0;
}
