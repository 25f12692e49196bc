#include "fs/format/record.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

_Static_assert(sizeof(time_t) == sizeof(int64_t), "a stored time has 64 bits of seconds");

enum { FLAG_STUB = 1, FLAG_TIME = 2, FLAG_XATTRS = 4 };

#define COUNT_MAX (UINT64_C(1) << 60)
#define NANOSECONDS_MAX 999999999

static void require(struct reader *reader, bool holds)
{
    reader->failed |= !holds;
}

int name_check(struct rbst_bytes name)
{
    if (name.size > NAME_BYTES_MAX)
        return -ENAMETOOLONG;
    bool dots = name.size <= 2 && (name.size == 0 || memcmp(name.data, "..", name.size) == 0);
    if (dots || memchr(name.data, '/', name.size) || memchr(name.data, 0, name.size))
        return -EINVAL;
    return 0;
}

/* No name has a NUL, so that is the name and the byte 1. */
void name_successor(struct rbst_bytes name, char next[NAME_BYTES_MAX + 2])
{
    memmove(next, name.data, name.size);
    memcpy(next + name.size, "\1", sizeof "\1");
}

static struct body read_body(const struct geometry *geometry, struct reader *reader, uint64_t max)
{
    struct body body = {.size = read_varint(reader, max)};
    if (body.size <= geometry->inline_max) {
        body.bytes = read_bytes(reader, body.size);
        return body;
    }
    body.top.load = read_varint(reader, divide_up(body.size, PAGE_BYTES));
    if (body.top.load) {
        body.top.ref = read_ref(reader);
        require(reader, slot_fits(geometry, &body.top, body_height(geometry, body.size)));
    }
    return body;
}

static void write_body(const struct geometry *geometry, const struct body *body, struct buffer *out)
{
    write_varint(out, body->size);
    if (body->size <= geometry->inline_max) {
        write_bytes(out, body->bytes, body->size);
        return;
    }
    write_varint(out, body->top.load);
    if (body->top.load)
        write_ref(out, &body->top.ref);
}

static struct rbst_tree read_tree(struct reader *reader, enum object_kind kind)
{
    struct rbst_tree tree = {.weight = read_varint(reader, COUNT_MAX)};
    if (tree.weight) {
        struct ref ref = read_ref(reader);
        require(reader, ref.kind == kind);
        ref_encode(&ref, tree.ref);
    }
    return tree;
}

static void write_tree(const struct rbst_tree *tree, struct buffer *out)
{
    write_varint(out, tree->weight);
    if (tree->weight)
        write_bytes(out, tree->ref, REF_SIZE);
}

static struct timespec read_time(struct reader *reader)
{
    uint64_t folded = read_varint(reader, UINT64_MAX);
    struct timespec time = {.tv_sec = (time_t)(folded & 1 ? ~(folded >> 1) : folded >> 1)};
    time.tv_nsec = (long)read_varint(reader, NANOSECONDS_MAX);
    return time;
}

static void write_time(struct timespec time, struct buffer *out)
{
    uint64_t doubled = (uint64_t)time.tv_sec << 1;
    write_varint(out, time.tv_sec < 0 ? ~doubled : doubled);
    write_varint(out, (uint64_t)time.tv_nsec);
}

static void read_by_type(const struct geometry *geometry, struct reader *reader,
                         struct record *record)
{
    if (S_ISREG(record->mode)) {
        record->data = read_body(geometry, reader, BODY_BYTES_MAX);
    } else if (S_ISLNK(record->mode)) {
        record->data = read_body(geometry, reader, TARGET_BYTES_MAX);
        require(reader, record->data.size && (record->mode & ALLPERMS) == ACCESSPERMS);
    } else if (S_ISCHR(record->mode) || S_ISBLK(record->mode)) {
        record->major = (uint32_t)read_varint(reader, UINT32_MAX);
        record->minor = (uint32_t)read_varint(reader, UINT32_MAX);
    } else if (S_ISDIR(record->mode)) {
        record->entries = read_tree(reader, OBJECT_NODE);
        if (record->entries.weight) {
            record->subdirectories = read_varint(reader, record->entries.weight);
            record->linked = read_varint(reader, COUNT_MAX);
        }
    }
}

bool type_is_known(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
           S_ISFIFO(mode) || S_ISSOCK(mode);
}

static void read_record(const struct geometry *geometry, struct reader *reader,
                        struct record *record)
{
    *record = (struct record){.mode = (uint32_t)read_varint(reader, S_IFMT | ALLPERMS)};
    require(reader, type_is_known(record->mode));
    uint64_t flags = read_uint(reader, 1);
    if (flags == FLAG_STUB) {
        record->stub = true;
        require(reader, !(record->mode & ALLPERMS) && !S_ISDIR(record->mode));
        return;
    }
    uint64_t allowed = FLAG_XATTRS | (geometry->times == TIMES_NONE ? 0 : FLAG_TIME);
    require(reader, !(flags & ~allowed));
    record->uid = (uint32_t)read_varint(reader, UINT32_MAX);
    record->gid = (uint32_t)read_varint(reader, UINT32_MAX);
    record->has_time = flags & FLAG_TIME;
    if (record->has_time)
        record->time = read_time(reader);
    if (flags & FLAG_XATTRS) {
        record->xattrs = read_body(geometry, reader, XATTR_BYTES_MAX);
        require(reader, record->xattrs.size);
    }
    read_by_type(geometry, reader, record);
}

int record_parse(const struct geometry *geometry, struct rbst_bytes bytes, struct record *record)
{
    struct reader reader = {bytes.data, bytes.size};
    read_record(geometry, &reader, record);
    return read_end(&reader);
}

void record_write(const struct geometry *geometry, const struct record *record, struct buffer *out)
{
    if (record->stub) {
        write_varint(out, record->mode & S_IFMT);
        write_uint(out, FLAG_STUB, 1);
        return;
    }
    write_varint(out, record->mode);
    write_uint(out, (record->has_time ? FLAG_TIME : 0) | (record->xattrs.size ? FLAG_XATTRS : 0),
               1);
    write_varint(out, record->uid);
    write_varint(out, record->gid);
    if (record->has_time)
        write_time(record->time, out);
    if (record->xattrs.size)
        write_body(geometry, &record->xattrs, out);

    if (S_ISREG(record->mode) || S_ISLNK(record->mode)) {
        write_body(geometry, &record->data, out);
    } else if (S_ISCHR(record->mode) || S_ISBLK(record->mode)) {
        write_varint(out, record->major);
        write_varint(out, record->minor);
    } else if (S_ISDIR(record->mode)) {
        write_tree(&record->entries, out);
        if (record->entries.weight) {
            write_varint(out, record->subdirectories);
            write_varint(out, record->linked);
        }
    }
}

int root_object_parse(const struct geometry *geometry, struct rbst_bytes bytes,
                      struct root_object *root)
{
    struct reader reader = {bytes.data, bytes.size};
    read_record(geometry, &reader, &root->directory);
    require(&reader, S_ISDIR(root->directory.mode));
    root->names = read_varint(&reader, COUNT_MAX);
    root->links = read_tree(&reader, OBJECT_LINK_NODE);
    return read_end(&reader);
}

void root_object_write(const struct geometry *geometry, const struct root_object *root,
                       struct buffer *out)
{
    record_write(geometry, &root->directory, out);
    write_varint(out, root->names);
    write_tree(&root->links, out);
}

static struct rbst_bytes read_string(struct reader *reader, size_t max)
{
    size_t size = read_varint(reader, max);
    return (struct rbst_bytes){read_bytes(reader, size), size};
}

bool xattrs_next(struct reader *list, struct rbst_entry *xattr)
{
    if (!list->left)
        return false;
    xattr->key = read_string(list, NAME_BYTES_MAX);
    xattr->value = read_string(list, XATTR_VALUE_MAX);
    return !list->failed;
}

int xattrs_check(struct rbst_bytes list)
{
    struct reader reader = {list.data, list.size};
    require(&reader, list.size <= XATTR_BYTES_MAX);
    struct rbst_bytes previous = {list.data, 0};
    for (struct rbst_entry xattr; xattrs_next(&reader, &xattr); previous = xattr.key)
        require(&reader, rbst_compare(previous, xattr.key) < 0 &&
                             !memchr(xattr.key.data, 0, xattr.key.size));
    return read_end(&reader);
}

void xattr_write(const struct rbst_entry *xattr, struct buffer *out)
{
    write_varint(out, xattr->key.size);
    write_bytes(out, xattr->key.data, xattr->key.size);
    write_varint(out, xattr->value.size);
    write_bytes(out, xattr->value.data, xattr->value.size);
}
