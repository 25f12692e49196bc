/*
 * What the objects of a volume hold, as docs/format.md defines it: records, bodies, indexes,
 * attribute lists, link entries and the root object.
 *
 * Each parser accepts only the one encoding of a value within the format's limits, and returns
 * -ERR_DAMAGED otherwise. What it yields points into the parsed bytes.
 */
#ifndef FS_FORMAT_RECORD_H
#define FS_FORMAT_RECORD_H

#include "crypto/crypto.h"
#include "fs/format/geometry.h"
#include "rbst/rbst.h"

#include <time.h>

#define NAME_BYTES_MAX 255u
#define TARGET_BYTES_MAX 4095u
#define BODY_BYTES_MAX (UINT64_C(1) << 60)
#define XATTR_VALUE_MAX 65536u
#define XATTR_BYTES_MAX 131072u
#define SLOT_SIZE 28u
#define INDEX_SLOTS_MAX (PAGE_BYTES / SLOT_SIZE)
#define LINK_KEY_MAX (1 + 2 * CRYPTO_ID_SIZE)

/* A chunk, or an index of slots. All zero is a hole. */
struct slot {
    struct ref ref;
    uint64_t load; /* pages of data at or below it */
};

struct body {
    uint64_t size;
    const uint8_t *bytes; /* if size <= inline_max */
    struct slot top;      /* otherwise */
};

struct record {
    uint32_t mode;
    bool stub; /* then only the type in `mode` is set */
    bool has_time;
    uint32_t uid;
    uint32_t gid;
    struct timespec time;
    struct body xattrs; /* of size 0 if there are none */

    struct body data;         /* of a regular file or symlink */
    struct rbst_tree entries; /* of a directory, as are the next two */
    uint64_t subdirectories;
    uint64_t linked;
    uint32_t major; /* of a device */
    uint32_t minor;
};

int record_parse(const struct geometry *geometry, struct rbst_bytes bytes, struct record *record);
void record_write(const struct geometry *geometry, const struct record *record, struct buffer *out);

bool type_is_known(uint32_t mode);

/* 0, -ENAMETOOLONG, or -EINVAL for what cannot be a name. */
int name_check(struct rbst_bytes name);
/* Makes `next` the least string that sorts after a name, which may be at `next` itself. */
void name_successor(struct rbst_bytes name, char next[NAME_BYTES_MAX + 2]);

/* The height of the top slot of a body of this size. */
unsigned body_height(const struct geometry *geometry, uint64_t size);
/* The chunks that a slot of this height covers. */
uint64_t slot_span(const struct geometry *geometry, unsigned height);
/* Whether a slot is a hole, or has the kind and load that this height calls for. */
bool slot_fits(const struct geometry *geometry, const struct slot *slot, unsigned height);

/* Parses one slot of an index. */
int index_slot(const struct geometry *geometry, struct rbst_bytes bytes, size_t position,
               struct slot *slot);
/* Fills all index_slots of `slots`, with holes after the last one stored. */
int index_parse(const struct geometry *geometry, struct rbst_bytes bytes, struct slot *slots);
/* Writes nothing if all index_slots are holes. */
void index_write(const struct geometry *geometry, const struct slot *slots, struct buffer *out);

int xattrs_check(struct rbst_bytes list);
/* Takes the next name and value from a checked list, or returns false at its end. */
bool xattrs_next(struct reader *list, struct rbst_entry *xattr);
void xattr_write(const struct rbst_entry *xattr, struct buffer *out);

struct path_id {
    uint8_t bytes[CRYPTO_ID_SIZE];
};

enum link_role { LINK_DIRECTORY, LINK_GROUP, LINK_MEMBER, LINK_NAME };

/* An entry of the link tree. */
struct link_entry {
    enum link_role role;
    struct path_id id;     /* of a directory, member or name */
    struct path_id leader; /* of a group, member or name */
    struct path_id parent; /* of a directory or member: with `name`, its place */
    struct rbst_bytes name;
    uint32_t names; /* of a group, as is `record` */
    struct record record;
};

int link_entry_parse(const struct geometry *geometry, const struct rbst_entry *stored,
                     struct link_entry *entry);
/* Returns the key's size. */
size_t link_key_encode(const struct link_entry *entry, uint8_t key[LINK_KEY_MAX]);
void link_key_write(const struct link_entry *entry, struct buffer *out);
void link_value_write(const struct geometry *geometry, const struct link_entry *entry,
                      struct buffer *out);

struct root_object {
    struct record directory;
    uint64_t names;
    struct rbst_tree links;
};

int root_object_parse(const struct geometry *geometry, struct rbst_bytes bytes,
                      struct root_object *root);
void root_object_write(const struct geometry *geometry, const struct root_object *root,
                       struct buffer *out);

#endif
