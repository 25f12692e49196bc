#include "fs/reader/link_map.h"

#include "fs/util/cleanup.h"

#include <errno.h>

static const struct path_id *key_of(const struct link_entry *entry)
{
    return entry->role == LINK_GROUP ? &entry->leader : &entry->id;
}

static struct mapped_link *mapped(const struct hash_link *link)
{
    return CONTAINER_OF(link, struct mapped_link, link);
}

static uint64_t mapped_hash(const struct hash_link *link)
{
    return load_uint(key_of(&mapped(link)->entry)->bytes, 8);
}

static void mapped_free(struct hash_link *link)
{
    free(mapped(link));
}

static int add(struct link_map *map, const struct geometry *geometry, struct rbst_entry stored)
{
    AUTO_FREE struct mapped_link *link = calloc(1, sizeof *link + stored.value.size);
    if (!link)
        return -ENOMEM;
    stored.value.data = memcpy(link->value, stored.value.data, stored.value.size);
    if (link_entry_parse(geometry, &stored, &link->entry) == 0 &&
        !link_map_find(map, link->entry.role, key_of(&link->entry)))
        hash_insert(&map->links, &TAKE(link)->link);
    return 0;
}

int link_map_add(struct link_map *map, struct source *source, const struct rbst_tree *tree)
{
    CLEANUP(cursor_free) struct cursor cursor = cursor_start(source, OBJECT_LINK_NODE, tree, NULL);
    int found;
    for (struct rbst_entry stored; (found = cursor_next(&cursor, &stored)) > 0;)
        TRY(add(map, source->geometry, stored));
    return found;
}

int link_map_load(struct link_map *map, struct source *source)
{
    TRY(hash_init(&map->links, mapped_hash));
    struct root_object root;
    int error = source_root(source, &root);
    if (error)
        return error == -ERR_DAMAGED ? 0 : error;
    return link_map_add(map, source, &root.links);
}

void link_map_free(struct link_map *map)
{
    hash_free(&map->links, mapped_free);
}

struct mapped_link *link_map_find(const struct link_map *map, enum link_role role,
                                  const struct path_id *id)
{
    for (struct hash_link *at = hash_chain(&map->links, load_uint(id->bytes, 8)); at;
         at = at->next) {
        const struct link_entry *entry = &mapped(at)->entry;
        if (entry->role == role && path_id_compare(key_of(entry), id) == 0)
            return mapped(at);
    }
    return NULL;
}

struct mapped_link *link_map_group(const struct link_map *map, const struct path_id *id)
{
    const struct mapped_link *way = link_map_find(map, LINK_MEMBER, id);
    if (!way)
        way = link_map_find(map, LINK_NAME, id);
    return way ? link_map_find(map, LINK_GROUP, &way->entry.leader) : NULL;
}

int link_map_resolve(const struct link_map *map, const struct descent *descent,
                     const struct descent_step *step, struct link_entry *file)
{
    *file = (struct link_entry){.names = 1, .record = step->record};
    if (!step->record.stub)
        return 0;
    struct path_id id = descent_id(descent, step->name);
    const struct mapped_link *group = link_map_group(map, &id);
    if (group)
        *file = group->entry;
    return group ? 0 : -ERR_DAMAGED;
}

struct mapped_link *link_map_next_group(const struct link_map *map, const struct mapped_link *group)
{
    const struct hash_link *at = group ? &group->link : NULL;
    do
        at = hash_next(&map->links, at);
    while (at && mapped(at)->entry.role != LINK_GROUP);
    return at ? mapped(at) : NULL;
}
