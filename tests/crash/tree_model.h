/* A volume, and beside it a plain list of the names and data that it ought to have. */
#ifndef TESTS_CRASH_TREE_MODEL_H
#define TESTS_CRASH_TREE_MODEL_H

#include "fs/volume/volume.h"
#include "tests/support/support.h"

enum { MODEL_NAMES_MAX = 20000, MODEL_FILE_BYTES_MAX = 3 << 20 };

/* Its data is the first `size` bytes that come from its seed. */
struct model_file {
    uint64_t seed;
    size_t size;
    bool damaged; /* or made from one that is */
};

/* Name 0 is the root. */
struct model_name {
    bool present;
    bool unreachable; /* a damaged block is on the way to it */
    unsigned parent;
    unsigned children;
    unsigned label; /* with `length`, gives its text */
    unsigned length;
    struct model_file *file; /* NULL for a directory */
    struct inode *directory; /* held, once it has been looked up */
};

struct tree_model {
    struct medium medium;
    struct volume_options options;
    struct volume *volume;
    bool has_damage;
    unsigned refusals; /* for want of room */
    unsigned count;
    unsigned labels;
    struct model_name names[MODEL_NAMES_MAX];
    struct model_file files[MODEL_NAMES_MAX];
    uint8_t data[2][MODEL_FILE_BYTES_MAX];
};

struct tree_model *model_new(struct geometry geometry, size_t memory);
void model_free(struct tree_model *model);
void model_open(struct tree_model *model);
void model_close(struct tree_model *model);

/* Each of these makes one call and returns whether it succeeded. The test fails on any error but a
 * want of room and, if there is any, damage. A new name is names[count - 1]. */
bool model_make(struct tree_model *model, unsigned parent, unsigned length, bool directory);
bool model_link(struct tree_model *model, unsigned name, unsigned parent, unsigned length);
bool model_move(struct tree_model *model, unsigned name, unsigned parent, unsigned length);
bool model_remove(struct tree_model *model, unsigned name);
bool model_write(struct tree_model *model, unsigned name, uint64_t seed, size_t size);
bool model_copy(struct tree_model *model, unsigned from, unsigned to);
bool model_shorten(struct tree_model *model, unsigned name, size_t size);

/* Reads every file back. What cannot be read fails the test, unless it is known to be damaged or
 * `note_damage` is set. */
void model_check(struct tree_model *model, bool note_damage);

#endif
