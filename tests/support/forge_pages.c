/* Placement, tables and superblocks, and the forgeries of those. */
#include "tests/support/forge.h"

#include "fs/format/filler.h"
#include "fs/format/object.h"
#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/format/table_tree.h"

struct layout {
    struct forge *forge;
    uint8_t *image;
    struct forged *objects; /* distinct, in placement order */
    size_t count;
    uint64_t *groups; /* of each object */
    struct group_load *loads;
};

static void *must(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

static uint8_t *page_at(const struct layout *layout, uint64_t page)
{
    return layout->image + page * PAGE_BYTES;
}

static int compare_forged(const void *a, const void *b)
{
    return placement_compare(&((const struct forged *)a)->ref, &((const struct forged *)b)->ref);
}

static void merge_objects(struct layout *layout)
{
    struct forged *objects = layout->objects = layout->forge->objects.items;
    size_t uses = layout->forge->objects.count;
    qsort(objects, uses, sizeof *objects, compare_forged);
    layout->count = 1;
    for (size_t i = 1; i < uses; i++) {
        if (ref_equal(&objects[i].ref, &objects[layout->count - 1].ref))
            objects[layout->count - 1].count += objects[i].count;
        else
            objects[layout->count++] = objects[i];
    }
    objects[0].count += forging(layout->forge, "wrong-count");
}

/* Sends an object on from its home as though that had been full. */
static void displace_one(struct layout *layout)
{
    const struct geometry *geometry = layout->forge->geometry;
    for (size_t i = 0; i < layout->count; i++) {
        uint64_t next = (layout->groups[i] + 1) % geometry->groups;
        uint32_t pages = object_pages(layout->objects[i].ref.length);
        if (layout->loads[next].pages + pages <= geometry->group_pages &&
            forging(layout->forge, "object-in-next-group")) {
            layout->loads[layout->groups[i]].passed++;
            layout->groups[i] = next;
        }
    }
}

static void assign_groups(struct layout *layout)
{
    const struct geometry *geometry = layout->forge->geometry;
    AUTO_FREE struct placed *placed = must(calloc(layout->count, sizeof *placed));
    for (size_t i = 0; i < layout->count; i++)
        placed[i].ref = layout->objects[i].ref;
    if (place_groups(geometry, (struct window){0, geometry->groups}, placed, layout->count,
                     layout->groups, layout->loads))
        abort();
    displace_one(layout);
    layout->loads[0].passed += forging(layout->forge, "wrong-passed");
}

static void write_object(const struct layout *layout, uint64_t group, const struct placed *object)
{
    const struct forged *forged = must(bsearch(&(struct forged){object->ref}, layout->objects,
                                               layout->count, sizeof *forged, compare_forged));
    size_t padded = (size_t)object_pages(object->ref.length) * PAGE_BYTES;
    forged->cipher[padded - 1] ^=
        padded > object->ref.length && forging(layout->forge, "object-padding");
    const uint8_t *cipher = forged->cipher;
    for (unsigned piece = 0; piece < PIECES_MAX; piece++) {
        size_t bytes = (size_t)piece_pages(&object->ref, piece) * PAGE_BYTES;
        memcpy(page_at(layout, group_page(layout->forge->geometry, group, object->seat[piece])),
               cipher, bytes);
        cipher += bytes;
    }
}

static void write_group(const struct layout *layout, uint64_t group)
{
    struct forge *forge = layout->forge;
    const struct geometry *geometry = forge->geometry;
    CLEANUP(table_drop_at)
    struct table *table = must(table_new(geometry->group_pages, layout->loads[group].passed));
    table->objects = 0;
    for (size_t i = 0; i < layout->count; i++) {
        if (layout->groups[i] == group)
            table->entries[table->objects++] =
                (struct placed){layout->objects[i].ref, .count = layout->objects[i].count};
    }
    place_seats(geometry, table->entries, table->objects);
    struct placed *last = table->entries + table->objects;
    if (table->objects > 1 && last[-2].ref.length <= PAGE_BYTES &&
        forging(forge, "objects-swapped")) {
        uint16_t seat = last[-1].seat[0];
        last[-1].seat[0] = last[-2].seat[0];
        last[-2].seat[0] = seat;
    }
    for (uint32_t i = 0; i < table->objects; i++)
        write_object(layout, group, &table->entries[i]);
    table->objects -= table->objects && forging(forge, "object-not-listed");

    AUTO_FREE uint8_t *sealed = must(pages_alloc(geometry->table_pages));
    table_seal(forge->medium, group, table, sealed, geometry->table_pages);
    sealed[table_pages(table->objects) * PAGE_BYTES - 1] ^= forging(forge, "table-padding");
    for (uint32_t i = 0; i < geometry->table_pages; i++)
        memcpy(page_at(layout, table_page(geometry, group, i)), sealed + (size_t)i * PAGE_BYTES,
               PAGE_BYTES);
}

/* Leaves an object where it might once have been: in the first free page from `page` on. */
static void leave_residue(const struct layout *layout, uint64_t page)
{
    const struct medium *medium = layout->forge->medium;
    while (!filler_matches(medium, page, page_at(layout, page)))
        page++;
    object_seal(medium->keys, OBJECT_DATA, (const uint8_t *)"history", 7, page_at(layout, page));
}

/* Returns the top. */
static struct tag write_tree(const struct layout *layout)
{
    struct forge *forge = layout->forge;
    const struct geometry *geometry = forge->geometry;
    CLEANUP(table_tree_free) struct table_tree tree = {0};
    if (table_tree_init(&tree, forge->medium) < 0)
        abort();
    for (uint64_t group = 0; group < geometry->groups; group++)
        memcpy(&tree.tags[group], page_at(layout, table_page(geometry, group, 0)),
               sizeof *tree.tags);
    if (geometry->tree_pages)
        tree.tags[0].bytes[0] ^= forging(forge, "tree-wrong-tag");
    struct tag top = table_tree_top(&tree);
    for (uint64_t page = 0; page < geometry->tree_pages; page++) {
        uint8_t *out = page_at(layout, geometry->tree_start + page);
        table_tree_seal(&tree, page, out);
        if (table_tree_children(geometry, page).count < TREE_FANOUT)
            out[PAGE_BYTES - 1] ^= forging(forge, "tree-padding");
    }
    if (geometry->tree_pages)
        top.bytes[0] ^= forging(forge, "wrong-top");
    return top;
}

static void write_superblocks(const struct layout *layout, const struct ref *root)
{
    struct forge *forge = layout->forge;
    struct superblock superblock = {*root, forging(forge, "loose"), forging(forge, "wrong-totals")};
    for (size_t i = 0; i < layout->count; i++)
        superblock_count(&superblock, &layout->objects[i].ref, 0, layout->objects[i].count);
    superblock.top = write_tree(layout);
    for (unsigned copy = 0; copy < SUPERBLOCK_COPIES; copy++)
        superblock_seal(forge->medium, copy, &superblock,
                        page_at(layout, superblock_page(forge->geometry, copy)));
}

void forge_pages(struct forge *forge, const struct ref *root)
{
    const struct geometry *geometry = forge->geometry;
    AUTO_FREE uint8_t *image = must(pages_alloc(geometry->pages));
    AUTO_FREE uint64_t *groups = must(calloc(forge->objects.count, sizeof *groups));
    AUTO_FREE struct group_load *loads = must(calloc(geometry->groups, sizeof *loads));
    struct layout layout = {forge, image, .groups = groups, .loads = loads};
    filler_make(forge->medium, 0, geometry->pages, image);
    merge_objects(&layout);
    assign_groups(&layout);
    for (uint64_t group = 0; group < geometry->groups; group++)
        write_group(&layout, group);
    write_superblocks(&layout, root);
    if (forging(forge, "unerased-object"))
        leave_residue(&layout, GROUPS_START);
    if (forging(forge, "journal-residue"))
        leave_residue(&layout, geometry->journal_start + 1);

    struct device *device = forge->medium->device;
    struct extent all = {1, geometry->pages - 2, page_at(&layout, 1)};
    if (device->write(device, &all, 1) < 0 || device->flush(device) < 0)
        abort();
}
