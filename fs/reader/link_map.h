/* All the readable entries of the link tree, in memory. */
#ifndef FS_READER_LINK_MAP_H
#define FS_READER_LINK_MAP_H

#include "fs/reader/descent.h"
#include "fs/util/hash.h"

#include <string.h>

struct mapped_link {
    struct hash_link link;
    struct link_entry entry;
    uint64_t note; /* for the caller, and zero at first */
    uint8_t value[];
};

struct link_map {
    struct hash_table links;
};

/* Reads the root object afresh, and leaves out whatever is damaged or malformed. */
int link_map_load(struct link_map *map, struct source *source);
/* Adds the entries of a subtree that the root no longer reaches. */
int link_map_add(struct link_map *map, struct source *source, const struct rbst_tree *tree);
void link_map_free(struct link_map *map);

/* A group by its leader, or any other entry by its id. NULL if there is none. */
struct mapped_link *link_map_find(const struct link_map *map, enum link_role role,
                                  const struct path_id *id);
/* The group of the name with this id, by either of the two entries that lead there, or NULL. */
struct mapped_link *link_map_group(const struct link_map *map, const struct path_id *id);
/* Gives the record of a descent's latest entry, and its number of names. -ERR_DAMAGED for a hard
 * link whose record is not in the map. */
int link_map_resolve(const struct link_map *map, const struct descent *descent,
                     const struct descent_step *step, struct link_entry *file);
/* The group after `group` in no useful order, the first for NULL, or NULL after the last. */
struct mapped_link *link_map_next_group(const struct link_map *map,
                                        const struct mapped_link *group);

static inline int path_id_compare(const struct path_id *a, const struct path_id *b)
{
    return memcmp(a->bytes, b->bytes, sizeof a->bytes);
}

#endif
