/*
 * Field-by-field reading and writing of stored structures. Failure is sticky, so a codec handles
 * every field and checks once at the end.
 */
#ifndef FS_UTIL_BYTES_H
#define FS_UTIL_BYTES_H

#include "fs/util/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct reader {
    const uint8_t *data;
    size_t left;
    bool failed;
};

/* Reads yield 0 or NULL once the reader has failed. */
const uint8_t *read_bytes(struct reader *reader, size_t size);
void read_copy(struct reader *reader, void *out, size_t size);
uint64_t read_uint(struct reader *reader, size_t width);
/* Fails on a value above `max`, and on any encoding but the shortest. */
uint64_t read_varint(struct reader *reader, uint64_t max);
/* 0 if every read succeeded and nothing is left, or else -ERR_DAMAGED. */
int read_end(const struct reader *reader);

/* A growing byte string. All zero is empty. Also serves as an array of any one type. */
struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
    bool failed;
};

/* Adds `size` unset bytes and returns them, or NULL. */
void *buffer_extend(struct buffer *buffer, size_t size);
void write_bytes(struct buffer *buffer, const void *data, size_t size);
void write_uint(struct buffer *buffer, uint64_t value, size_t width);
void write_varint(struct buffer *buffer, uint64_t value);
/* 0 if every write succeeded, or else -ENOMEM. */
int write_end(const struct buffer *buffer);
void buffer_free(struct buffer *buffer);

/* Little-endian integers of `width` bytes at a known place. */
static inline uint64_t load_uint(const uint8_t *data, size_t width)
{
    uint64_t value = 0;
    for (size_t i = 0; i < width; i++)
        value |= (uint64_t)data[i] << (8 * i);
    return value;
}

static inline void store_uint(uint8_t *data, uint64_t value, size_t width)
{
    for (size_t i = 0; i < width; i++)
        data[i] = (uint8_t)(value >> (8 * i));
}

/* The same, returning the place after it. */
static inline uint8_t *put_uint(uint8_t *out, uint64_t value, size_t width)
{
    store_uint(out, value, width);
    return out + width;
}

/* The length of `data` without its trailing zero bytes. */
size_t bytes_trim(const uint8_t *data, size_t size);

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t divide_up(uint64_t a, uint64_t b)
{
    return a / b + (a % b != 0);
}

#endif
