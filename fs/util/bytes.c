#include "fs/util/bytes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

const uint8_t *read_bytes(struct reader *reader, size_t size)
{
    if (reader->failed || size > reader->left) {
        reader->failed = true;
        return NULL;
    }
    const uint8_t *data = reader->data;
    reader->data += size;
    reader->left -= size;
    return data;
}

void read_copy(struct reader *reader, void *out, size_t size)
{
    const uint8_t *data = read_bytes(reader, size);
    if (data)
        memcpy(out, data, size);
    else
        memset(out, 0, size);
}

uint64_t read_uint(struct reader *reader, size_t width)
{
    const uint8_t *data = read_bytes(reader, width);
    return data ? load_uint(data, width) : 0;
}

uint64_t read_varint(struct reader *reader, uint64_t max)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint64_t byte = read_uint(reader, 1);
        value |= (byte & 0x7f) << shift;
        if (byte & 0x80)
            continue;
        bool shortest = byte != 0 || shift == 0;
        bool fits = shift < 63 || byte == 1;
        if (shortest && fits && value <= max && !reader->failed)
            return value;
        break;
    }
    reader->failed = true;
    return 0;
}

int read_end(const struct reader *reader)
{
    return reader->failed || reader->left ? -ERR_DAMAGED : 0;
}

void *buffer_extend(struct buffer *buffer, size_t size)
{
    if (buffer->failed)
        return NULL;
    if (!buffer->data || size > buffer->capacity - buffer->size) {
        size_t capacity = max_u64(buffer->size + size, max_u64(2 * buffer->capacity, 64));
        uint8_t *data = size <= SIZE_MAX / 2 ? realloc(buffer->data, capacity) : NULL;
        if (!data) {
            buffer->failed = true;
            return NULL;
        }
        buffer->data = data;
        buffer->capacity = capacity;
    }
    buffer->size += size;
    return buffer->data + buffer->size - size;
}

void write_bytes(struct buffer *buffer, const void *data, size_t size)
{
    void *out = buffer_extend(buffer, size);
    if (out && size)
        memcpy(out, data, size);
}

void write_uint(struct buffer *buffer, uint64_t value, size_t width)
{
    uint8_t *out = buffer_extend(buffer, width);
    if (out)
        store_uint(out, value, width);
}

void write_varint(struct buffer *buffer, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        write_uint(buffer, value | 0x80, 1);
    write_uint(buffer, value, 1);
}

int write_end(const struct buffer *buffer)
{
    return buffer->failed ? -ENOMEM : 0;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

size_t bytes_trim(const uint8_t *data, size_t size)
{
    static const uint8_t zeros[64];
    while (size >= sizeof zeros && memcmp(data + size - sizeof zeros, zeros, sizeof zeros) == 0)
        size -= sizeof zeros;
    while (size && data[size - 1] == 0)
        size--;
    return size;
}
