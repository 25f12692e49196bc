/* The header's parameters, and the layout that follows from them. */
#ifndef FS_FORMAT_GEOMETRY_H
#define FS_FORMAT_GEOMETRY_H

#include "fs/format/ref.h"
#include "fs/util/report.h"

#define GROUPS_START 16u

/* Format 2 is format 1 with a hash tree over the tables, whose pages hold so many tags each. */
enum { FORMAT_1 = 1, FORMAT_2 = 2, FORMAT_LATEST = FORMAT_2, TREE_FANOUT = 255 };

/* A table's plaintext: two numbers, and then a ref and a count for each object. */
enum { TABLE_HEAD_BYTES = 8, TABLE_ENTRY_BYTES = REF_SIZE + 8 };

/* Which modification times are stored. */
enum time_policy {
    TIMES_NONE = 0,
    TIMES_EXPLICIT = 1, /* those that a program sets by value */
    TIMES_FILES = 2,    /* those, and every other one but a directory's */
};

struct geometry {
    uint64_t pages;
    uint32_t journal_pages;
    uint32_t group_pages;
    uint32_t chunk_size;
    uint32_t index_slots;
    uint32_t alpha;
    uint32_t rho;
    uint32_t inline_max;
    uint32_t times;
    uint32_t format;
    bool final; /* it has no journal, but the hashes and parity of stripes.h */
    uint32_t parity_rows;

    /* Set by geometry_derive. */
    uint32_t node_pages_max;
    uint32_t object_pages_max;
    uint32_t table_pages; /* for each group */
    uint64_t groups;
    uint64_t tables_start;
    uint64_t tree_start;
    uint64_t tree_pages; /* 0 in format 1 */
    uint64_t journal_start;
    uint64_t parity_start; /* of the hash and parity rows, which follow the journal */
    uint64_t parity_pages; /* 0 unless the image is final */
    uint64_t capacity;     /* pages of objects for which placement always finds room */
};

/* The default parameters for an image of this many pages, not yet derived. */
struct geometry geometry_default(uint64_t pages);

/* A kind of disk, and the parameters that suit it. An image whose headers are lost is recognised by
 * trying each, so one that has been released never changes. */
struct disk_preset {
    const char *name;
    uint32_t chunk_size;
    uint32_t group_pages;
};

enum { DISK_PRESETS = 3 };
/* The first is the default. */
extern const struct disk_preset disk_presets[DISK_PRESETS];

/* As geometry_default, for one of those. */
struct geometry geometry_preset(const struct disk_preset *preset, uint64_t pages);

/* Whether the same contents and key give the same objects under both, wherever they then lie. */
bool geometry_same_objects(const struct geometry *a, const struct geometry *b);

/* Sets the number of pages, and a journal to suit. Any chain of sizes that returns to the first
 * returns to its journal too. The result is not final, and is not yet derived. */
void geometry_resize(struct geometry *geometry, uint64_t pages);

/* Checks the parameters and works out the layout, or returns -EINVAL with the cause. */
int geometry_derive(struct geometry *geometry, struct cause *cause);

/* Makes the geometry final, derived, and of the least size on the ladder that holds so many pages
 * of objects. It keeps its parity rows. Fails as geometry_derive does. */
int geometry_make_final(struct geometry *geometry, uint64_t object_pages, struct cause *cause);

#endif
