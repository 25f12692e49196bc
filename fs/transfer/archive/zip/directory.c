#include "fs/transfer/archive/zip/directory.h"

#include <inttypes.h>
#include <string.h>

enum {
    CENTRAL_SIGNATURE = 0x02014b50,
    END_SIGNATURE = 0x06054b50,
    END64_SIGNATURE = 0x06064b50,
    LOCATOR_SIGNATURE = 0x07064b50,
    END64_BYTES = 56,
    LOCATOR_BYTES = 20,
    DESCRIPTOR_BYTES_MAX = 24,
    SIGNATURE_BYTES = 4,
    /* The end record, the longest comment, and as much again of padding. */
    TAIL_BYTES = ZIP_END_BYTES + 2 * UINT16_MAX,
};

/* What the records at the end say of the directory. */
struct zip_end {
    uint64_t position; /* of the first of those records */
    uint64_t disk;
    uint64_t count;
    uint64_t count_mask; /* without zip64, some writers let the count wrap */
    uint64_t size;
    uint64_t offset;
    size_t comment_size;
};

struct reader zip_extra_find(struct rbst_bytes extras, unsigned id)
{
    for (struct reader list = {extras.data, extras.size}; !list.failed;) {
        uint64_t found = read_uint(&list, 2);
        size_t size = read_uint(&list, 2);
        const uint8_t *data = read_bytes(&list, size);
        if (found == id && !list.failed)
            return (struct reader){data, size};
    }
    return (struct reader){.failed = true};
}

/* The end */

/* A locator may stand before the end record, and point to a larger one. Its count of disks is
 * ignored, since many writers leave that 0. */
static int read_end64(const struct zip_file *file, struct zip_end *end)
{
    uint8_t bytes[END64_BYTES];
    if (end->position < END64_BYTES + LOCATOR_BYTES)
        return 0;
    TRY(zip_file_read(file, bytes, LOCATOR_BYTES, end->position - LOCATOR_BYTES));
    uint64_t position = load_uint(bytes + 8, 8);
    if (load_uint(bytes, 4) != LOCATOR_SIGNATURE ||
        position > end->position - LOCATOR_BYTES - END64_BYTES)
        return 0;
    TRY(zip_file_read(file, bytes, END64_BYTES, position));
    struct reader record = {bytes, END64_BYTES};
    if (read_uint(&record, 4) != END64_SIGNATURE ||
        read_uint(&record, 8) != end->position - LOCATOR_BYTES - position - 12)
        return 0;
    read_bytes(&record, 4); /* versions */
    end->position = position;
    end->disk = read_uint(&record, 4);
    read_bytes(&record, 12); /* the directory's first disk, and its members on this one */
    end->count = read_uint(&record, 8);
    end->count_mask = UINT64_MAX;
    end->size = read_uint(&record, 8);
    end->offset = read_uint(&record, 8);
    return 0;
}

static struct zip_end decode_end(const uint8_t *bytes, uint64_t position)
{
    struct reader record = {bytes + SIGNATURE_BYTES, ZIP_END_BYTES - SIGNATURE_BYTES};
    struct zip_end end = {.position = position, .count_mask = UINT16_MAX};
    end.disk = read_uint(&record, 2);
    read_bytes(&record, 4);
    end.count = read_uint(&record, 2);
    end.size = read_uint(&record, 4);
    end.offset = read_uint(&record, 4);
    end.comment_size = read_uint(&record, 2);
    return end;
}

static int check_trailer(const struct zip_file *file, const uint8_t *trailer, size_t size,
                         uint64_t *unused)
{
    if (memmem(trailer, size, "PK\3\4", SIGNATURE_BYTES))
        return cause_set(file->cause, -EINVAL, "another zip follows this one; give one at a time");
    *unused += bytes_trim(trailer, size);
    return 0;
}

/* A comment, or a zip that is stored in this one, may hold an end record too. The true one has its
 * directory just before it, at the offset that it gives. Returns -EXDEV if there are only others.
 */
static int find_end(const struct zip_file *file, struct zip_end *end, uint64_t *unused)
{
    size_t size = min_u64(file->size, TAIL_BYTES);
    AUTO_FREE uint8_t *tail = malloc(TAIL_BYTES);
    if (!tail)
        return -ENOMEM;
    TRY(zip_file_read(file, tail, size, file->size - size));
    int error = -ENOENT;
    for (size_t after = size; after >= ZIP_END_BYTES; after--) {
        const uint8_t *record = tail + after - ZIP_END_BYTES;
        if (load_uint(record, SIGNATURE_BYTES) != END_SIGNATURE)
            continue;
        *end = decode_end(record, file->size - size + (record - tail));
        if (end->comment_size > size - after)
            continue;
        size_t rest = size - after - end->comment_size;
        TRY(read_end64(file, end));
        if (!rest && end->disk && end->disk != UINT16_MAX)
            return cause_set(file->cause, -EINVAL, ZIP_SPLIT_TEXT);
        if (end->offset <= end->position && end->size == end->position - end->offset)
            return check_trailer(file, tail + size - rest, rest, unused);
        error = rest ? error : -EXDEV;
    }
    return error;
}

/* The directory */

static bool decode_member(struct reader *list, struct zip_member *member)
{
    bool is_member = read_uint(list, 4) == CENTRAL_SIGNATURE;
    member->system = (uint8_t)(read_uint(list, 4) >> 8); /* between two versions */
    member->flags = (uint16_t)read_uint(list, 2);
    member->method = (uint16_t)read_uint(list, 2);
    member->dos_time = (uint32_t)read_uint(list, 4);
    member->crc = (uint32_t)read_uint(list, 4);
    member->stored_size = read_uint(list, 4);
    member->size = read_uint(list, 4);
    member->name.size = read_uint(list, 2);
    member->extras.size = read_uint(list, 2);
    size_t comment_size = read_uint(list, 2);
    read_bytes(list, 4); /* its disk, and whether it is text */
    member->attributes = (uint32_t)read_uint(list, 4);
    member->offset = read_uint(list, 4);
    member->name.data = read_bytes(list, member->name.size);
    member->extras.data = read_bytes(list, member->extras.size);
    read_bytes(list, comment_size);
    if (!is_member || list->failed)
        return false;

    struct reader wide = zip_extra_find(member->extras, ZIP_EXTRA_ZIP64);
    uint64_t *fields[] = {&member->size, &member->stored_size, &member->offset};
    for (size_t i = 0; i < 3; i++) {
        if (*fields[i] == UINT32_MAX && wide.left >= 8)
            *fields[i] = read_uint(&wide, 8);
    }
    return true;
}

static int compare_offsets(const void *first, const void *second)
{
    const struct zip_member *a = first;
    const struct zip_member *b = second;
    return (a->offset > b->offset) - (a->offset < b->offset);
}

static int read_members(struct zip_directory *directory, const struct zip_file *file,
                        const struct zip_end *end)
{
    if (end->size >= SIZE_MAX || !(directory->bytes = malloc(end->size + 1)))
        return -ENOMEM;
    TRY(zip_file_read(file, directory->bytes, end->size, end->offset));
    for (struct reader list = {directory->bytes, end->size}; list.left;) {
        struct zip_member member = {0};
        if (!decode_member(&list, &member))
            return zip_file_damaged(file, "the list at its end is not valid");
        TRY(vector_push(&directory->members, member));
    }
    if ((directory->members.count & end->count_mask) != end->count)
        return zip_file_damaged(file, "the list at its end has the wrong count of members");
    vector_sort(&directory->members, compare_offsets);
    return 0;
}

/* Accounting for every byte */

/* All that a local header is trusted for is its own length. */
static int locate_data(const struct zip_file *file, struct zip_member *member, uint64_t limit)
{
    uint8_t header[ZIP_LOCAL_BYTES];
    TRY(zip_file_read(file, header, sizeof header, member->offset));
    if (load_uint(header, SIGNATURE_BYTES) != ZIP_LOCAL_SIGNATURE)
        return zip_file_damaged(file, "a member is not where the list at its end says");
    member->local_extras_size = (uint16_t)load_uint(header + 28, 2);
    member->data_offset =
        member->offset + sizeof header + load_uint(header + 26, 2) + member->local_extras_size;
    if (member->data_offset > limit || member->stored_size > limit - member->data_offset)
        return zip_file_damaged(file, "its members overlap");
    return 0;
}

/* Between members there is room for a data descriptor, and before the first for a marker. More may
 * be padding or a signature, but must not be a member that the directory lacks. */
static int check_gap(const struct zip_file *file, uint64_t start, uint64_t end, uint64_t *unused)
{
    if (end - start <= DESCRIPTOR_BYTES_MAX)
        return 0;
    uint8_t bytes[DESCRIPTOR_BYTES_MAX + SIGNATURE_BYTES];
    size_t size = min_u64(end - start, sizeof bytes);
    TRY(zip_file_read(file, bytes, size, start));
    if (memmem(bytes, size, "PK\3\4", SIGNATURE_BYTES))
        return zip_file_damaged(file, "it has a member that the list at its end lacks; 'zip -F' "
                                      "drops such members, and 'zip -FF' lists them again");
    *unused += end - start;
    return 0;
}

int zip_directory_read(struct zip_directory *directory, const struct zip_file *file,
                       struct cause *warning)
{
    struct zip_end end;
    uint64_t unused = 0;
    TRY(find_end(file, &end, &unused));
    TRY(read_members(directory, file, &end));
    uint64_t covered = 0;
    for (size_t i = 0; i < directory->members.count; i++) {
        struct zip_member *member = &directory->members.items[i];
        bool is_last = i + 1 == directory->members.count;
        TRY(locate_data(file, member, is_last ? end.offset : member[1].offset));
        TRY(check_gap(file, covered, member->offset, &unused));
        covered = member->data_offset + member->stored_size;
    }
    TRY(check_gap(file, covered, end.offset, &unused));
    if (unused)
        cause_set(warning, 0, "%" PRIu64 " bytes of the zip are in no member, and are left out",
                  unused);
    return 0;
}

void zip_directory_free(struct zip_directory *directory)
{
    free(directory->bytes);
    vector_free(&directory->members);
}
