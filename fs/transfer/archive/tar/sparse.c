#include "fs/transfer/archive/tar/sparse.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* The old format has pairs of numbers in the header, and then in blocks of their own. */
enum { FIELD = 12, PAIR = 2 * FIELD, OLD_TYPE = 156, OLD_PAIRS = 386, OLD_FILE_SIZE = 483 };
enum { HEADER_PAIRS = 4, BLOCK_PAIRS = 21, LINE_BYTES_MAX = 21, RUNS_MAX = 1 << 24 };

/* The functions below return this for a map that is wrong, which no stream does. */
enum { MALFORMED = -EDOM };

static int add_run(struct sparse_map *map, int64_t start, int64_t size)
{
    uint64_t end = map->runs.count ? map->runs.items[map->runs.count - 1].end : 0;
    if (!size && start >= 0)
        return 0;
    if (start < (int64_t)end || size < 0 || start > map->file_size ||
        size > map->file_size - start || map->runs.count == RUNS_MAX)
        return MALFORMED;
    map->data_size += size;
    return vector_push(&map->runs, (struct data_run){start, start + size});
}

static int read_old(struct sparse_map *map, struct stream *stream, const uint8_t block[TAR_BLOCK])
{
    bool is_valid = true;
    map->file_size = tar_number_decode(block + OLD_FILE_SIZE, FIELD, &is_valid);
    CLEANUP(buffer_free) struct buffer further = {0};
    const uint8_t *pair = block + OLD_PAIRS;
    for (int count = HEADER_PAIRS;; count = BLOCK_PAIRS, pair = further.data) {
        for (; count--; pair += PAIR) {
            int64_t start = tar_number_decode(pair, FIELD, &is_valid);
            TRY(add_run(map, start, tar_number_decode(pair + FIELD, FIELD, &is_valid)));
        }
        if (!is_valid || !*pair) /* the byte after the pairs says whether more follow */
            return is_valid ? 0 : MALFORMED;
        further.size = 0;
        TRY(stream_consume(stream, TAR_BLOCK, &further));
    }
}

/* Versions 0.0 and 0.1 have the numbers in pax records. */
static int read_list(struct sparse_map *map, const char *text)
{
    for (; *text; text += *text == ',') {
        int64_t start = pax_take_digits(&text);
        if (*text++ != ',')
            return MALFORMED;
        TRY(add_run(map, start, pax_take_digits(&text)));
    }
    return 0;
}

static int read_line(struct stream *stream, int64_t *number)
{
    const uint8_t *data;
    ssize_t size = stream_peek(stream, LINE_BYTES_MAX, &data);
    TRY(size);
    char line[LINE_BYTES_MAX + 1] = "";
    memcpy(line, data, min_u64(size, LINE_BYTES_MAX));
    const char *end = line;
    *number = pax_take_digits(&end);
    TRY(stream_consume(stream, end - line + 1, NULL));
    return *number >= 0 && *end == '\n' ? 0 : MALFORMED;
}

/* Version 1.0 has them at the start of the member's data, one on each line, after their count. */
static int read_lines(struct sparse_map *map, struct stream *stream, int64_t *stored)
{
    uint64_t first = stream->position;
    int64_t count;
    TRY(read_line(stream, &count));
    for (int64_t start, size; count; count--) {
        TRY(read_line(stream, &start));
        TRY(read_line(stream, &size));
        TRY(add_run(map, start, size));
    }
    TRY(stream_consume(stream, tar_padding(stream->position), NULL));
    *stored -= (int64_t)(stream->position - first);
    return 0;
}

static int read_any(struct sparse_map *map, struct stream *stream, const uint8_t block[TAR_BLOCK],
                    const struct pax *pax, int64_t stored)
{
    int64_t version = 0;
    if (!pax_number(pax, PAX_SPARSE_SIZE, &map->file_size) ||
        !pax_number(pax, PAX_SPARSE_VERSION, &version) || version > 1)
        return MALFORMED;
    const char *list = pax_text(pax, PAX_SPARSE_MAP);
    if (block[OLD_TYPE] == TAR_GNU_SPARSE)
        TRY(read_old(map, stream, block));
    else if (version == 1)
        TRY(read_lines(map, stream, &stored));
    else if (list)
        TRY(read_list(map, list));
    else
        TRY(add_run(map, 0, map->file_size * (stored > 0)));
    return map->data_size == stored && map->file_size >= 0 ? 0 : MALFORMED;
}

int sparse_map_read(struct sparse_map *map, struct stream *stream, const uint8_t block[TAR_BLOCK],
                    const struct pax *pax, int64_t stored)
{
    map->runs.count = 0;
    map->data_size = 0;
    map->file_size = stored;
    int error = read_any(map, stream, block, pax, stored);
    if (error == MALFORMED)
        return cause_set(stream->cause, -EINVAL,
                         "the archive is damaged: the map of a sparse file is not valid");
    return error;
}

int sparse_map_of_file(struct sparse_map *map, struct file_tree *tree)
{
    map->runs.count = 0;
    map->data_size = 0;
    map->file_size = tree->file.stat.st_size;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(tree, TAR_BLOCK, &run)) > 0) {
        TRY(vector_push(&map->runs, run));
        map->data_size += (int64_t)(run.end - run.start);
    }
    return found;
}

static void write_line(struct buffer *blocks, uint64_t number)
{
    char line[LINE_BYTES_MAX + 1];
    write_bytes(blocks, line, snprintf(line, sizeof line, "%" PRIu64 "\n", number));
}

void sparse_map_write(const struct sparse_map *map, const char *path, struct buffer *records,
                      struct buffer *blocks)
{
    pax_write_number(records, PAX_SPARSE_VERSION, 1);
    pax_write_number(records, PAX_SPARSE_REVISION, 0);
    pax_write_text(records, PAX_SPARSE_PATH, path);
    pax_write_number(records, PAX_SPARSE_SIZE, map->file_size);
    write_line(blocks, map->runs.count + 1);
    for (size_t i = 0; i < map->runs.count; i++) {
        write_line(blocks, map->runs.items[i].start);
        write_line(blocks, map->runs.items[i].end - map->runs.items[i].start);
    }
    write_line(blocks, map->file_size); /* GNU tar ends the file where the last run ends */
    write_line(blocks, 0);
    for (uint64_t left = tar_padding(blocks->size); left; left--)
        write_uint(blocks, 0, 1);
}
