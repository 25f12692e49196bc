/* The keys and values of the link tree. */
#include "fs/format/record.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <sys/stat.h>

static int parse_key(struct rbst_bytes key, struct link_entry *entry)
{
    struct reader reader = {key.data, key.size};
    uint64_t letter = read_uint(&reader, 1);
    if (letter == 'G') {
        read_copy(&reader, &entry->leader, CRYPTO_ID_SIZE);
        entry->role = reader.left ? LINK_MEMBER : LINK_GROUP;
    } else if (letter == 'D' || letter == 'N') {
        entry->role = letter == 'D' ? LINK_DIRECTORY : LINK_NAME;
    } else {
        return -ERR_DAMAGED;
    }
    if (entry->role != LINK_GROUP)
        read_copy(&reader, &entry->id, CRYPTO_ID_SIZE);
    return read_end(&reader);
}

int link_entry_parse(const struct geometry *geometry, const struct rbst_entry *stored,
                     struct link_entry *entry)
{
    *entry = (struct link_entry){0};
    TRY(parse_key(stored->key, entry));
    struct reader reader = {stored->value.data, stored->value.size};
    if (entry->role == LINK_NAME) {
        read_copy(&reader, &entry->leader, CRYPTO_ID_SIZE);
        return read_end(&reader);
    }
    if (entry->role == LINK_GROUP) {
        entry->names = (uint32_t)read_varint(&reader, UINT32_MAX);
        TRY(record_parse(geometry, (struct rbst_bytes){reader.data, reader.left}, &entry->record));
        return entry->names < 2 || entry->record.stub || S_ISDIR(entry->record.mode) ? -ERR_DAMAGED
                                                                                     : 0;
    }
    read_copy(&reader, &entry->parent, CRYPTO_ID_SIZE);
    entry->name = (struct rbst_bytes){reader.data, reader.left};
    return reader.failed || name_check(entry->name) ? -ERR_DAMAGED : 0;
}

size_t link_key_encode(const struct link_entry *entry, uint8_t key[LINK_KEY_MAX])
{
    bool led = entry->role == LINK_GROUP || entry->role == LINK_MEMBER;
    size_t size = 0;
    key[size++] = led ? 'G' : entry->role == LINK_NAME ? 'N' : 'D';
    for (size_t i = 0; led && i < CRYPTO_ID_SIZE; i++)
        key[size++] = entry->leader.bytes[i];
    for (size_t i = 0; entry->role != LINK_GROUP && i < CRYPTO_ID_SIZE; i++)
        key[size++] = entry->id.bytes[i];
    return size;
}

void link_key_write(const struct link_entry *entry, struct buffer *out)
{
    uint8_t key[LINK_KEY_MAX];
    write_bytes(out, key, link_key_encode(entry, key));
}

void link_value_write(const struct geometry *geometry, const struct link_entry *entry,
                      struct buffer *out)
{
    if (entry->role == LINK_NAME) {
        write_bytes(out, &entry->leader, CRYPTO_ID_SIZE);
    } else if (entry->role == LINK_GROUP) {
        write_varint(out, entry->names);
        record_write(geometry, &entry->record, out);
    } else {
        write_bytes(out, &entry->parent, CRYPTO_ID_SIZE);
        write_bytes(out, entry->name.data, entry->name.size);
    }
}
