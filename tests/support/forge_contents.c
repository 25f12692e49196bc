/*
 * The sample contents, and the forgeries of records and links.
 *
 *     /big, /twin    equal files with a hole and a short last chunk
 *     /notes         a small file with attributes
 *     /pointer       a symlink
 *     /null          a device
 *     /first, /sub/second, /sub/third    three names of one file
 *     /wide/00...    empty files, enough for every kind of block
 */
#include "tests/support/forge.h"

#include "fs/reader/link_map.h"
#include "tests/support/support.h"

#include <stdio.h>
#include <sys/stat.h>

enum { WIDE_NAMES = 70, LINKED_NAMES = 3 };

static const struct path_id root_id;

static struct rbst_bytes text(const char *string)
{
    return (struct rbst_bytes){(const uint8_t *)string, strlen(string)};
}

static void add(struct forge *forge, entry_vector *entries, const char *name, struct record record)
{
    struct buffer key = {0};
    struct buffer value = {0};
    write_bytes(&key, name, strlen(name));
    record_write(forge->geometry, &record, &value);
    if (S_ISCHR(record.mode) && forging(forge, "long-varint")) {
        value.data[value.size - 1] |= 0x80;
        write_uint(&value, 0, 1);
    }
    struct rbst_entry entry = {forge_keep(forge, &key), forge_keep(forge, &value)};
    FORGE_PUSH(entries, entry);
}

static struct record directory(struct forge *forge, entry_vector *entries, uint64_t subdirectories,
                               uint64_t linked)
{
    return (struct record){
        .mode = S_IFDIR | 0755,
        .entries = forge_tree(forge, OBJECT_NODE, entries),
        .subdirectories = subdirectories,
        .linked = linked,
    };
}

static struct record file(struct forge *forge, uint64_t seed, size_t chunks)
{
    size_t chunk = forge->geometry->chunk_size;
    size_t size = chunks * chunk + 100;
    struct buffer data = {0};
    uint8_t *bytes = buffer_extend(&data, size);
    rng_fill(&(struct rng){seed}, bytes, size);
    bytes[size - 1] |= 1;
    if (chunks > 2)
        memset(bytes + chunk / 8 * 5, 0, chunk / 8 * 11);
    return (struct record){.mode = S_IFREG | 0644,
                           .data = forge_body(forge, forge_keep(forge, &data))};
}

static struct record notes(struct forge *forge)
{
    struct rbst_entry xattrs[] = {{text("user.a"), text("1")}, {text("user.b"), text("22")}};
    bool unsorted = forging(forge, "xattrs-unsorted");
    struct buffer list = {0};
    xattr_write(&xattrs[unsorted], &list);
    xattr_write(&xattrs[!unsorted], &list);
    return (struct record){
        .mode = S_IFREG | 0600,
        .uid = 1000,
        .has_time = forge->geometry->times == TIMES_NONE && forging(forge, "forbidden-time"),
        .xattrs = forge_body(forge, forge_keep(forge, &list)),
        .data = forge_body(forge, text("hi")),
    };
}

static struct record pointer(struct forge *forge)
{
    static const uint8_t targets[2][24] = {"the/other/end/of/the/way", "the/other\0end/of/the/way"};
    struct rbst_bytes target = {targets[forging(forge, "nul-in-target")], sizeof *targets};
    struct record record = {.mode = S_IFLNK | 0777};
    if (forging(forge, "wrong-object-kind"))
        record.data =
            (struct body){target.size, .top = {forge_object(forge, OBJECT_INDEX, target, 1), 1}};
    else
        record.data = forge_body(forge, target);
    return record;
}

static struct record wide(struct forge *forge)
{
    entry_vector entries = {0};
    for (unsigned i = 0; i < WIDE_NAMES; i++) {
        char name[8];
        snprintf(name, sizeof name, forging(forge, "slash-in-name") ? "%u/" : "%02u", i);
        add(forge, &entries, name, (struct record){.mode = S_IFREG | 0644});
    }
    return directory(forge, &entries, forging(forge, "wrong-subdirectories"),
                     forging(forge, "wrong-linked"));
}

static struct link_entry place(struct forge *forge, struct path_id parent, const char *name)
{
    struct link_entry link = {.parent = parent, .name = text(name)};
    crypto_path_id(forge->medium->keys, parent.bytes, link.name.data, link.name.size,
                   link.id.bytes);
    return link;
}

static void add_link(struct forge *forge, entry_vector *entries, struct link_entry link,
                     enum link_role role)
{
    struct buffer key = {0};
    struct buffer value = {0};
    link.role = role;
    link_key_write(&link, &key);
    link_value_write(forge->geometry, &link, &value);
    struct rbst_entry entry = {forge_keep(forge, &key), forge_keep(forge, &value)};
    FORGE_PUSH(entries, entry);
}

static void add_group(struct forge *forge, entry_vector *entries, struct link_entry *names,
                      size_t count, struct record record)
{
    bool greatest = forging(forge, "wrong-leader");
    struct link_entry group = {.leader = names[0].id, .record = record};
    group.names = count + forging(forge, "wrong-group-size");
    for (size_t i = 1; i < count; i++) {
        if ((path_id_compare(&names[i].id, &group.leader) > 0) == greatest)
            group.leader = names[i].id;
    }
    add_link(forge, entries, group, LINK_GROUP);
    for (size_t i = 0; i < count; i++) {
        names[i].leader = group.leader;
        if (forging(forge, "wrong-place"))
            names[i].name = text("former name");
        add_link(forge, entries, names[i], LINK_MEMBER);
        if (!forging(forge, "missing-name-link"))
            add_link(forge, entries, names[i], LINK_NAME);
    }
}

/* Adds the linked names to the root directory's entries, and returns how many there are. */
static uint64_t add_links(struct forge *forge, entry_vector *root, struct rbst_tree *tree)
{
    entry_vector links = {0};
    struct link_entry sub = place(forge, root_id, "sub");
    struct link_entry names[LINKED_NAMES] = {place(forge, root_id, "first"),
                                             place(forge, sub.id, "second"),
                                             place(forge, sub.id, "third")};
    add_group(forge, &links, names, LINKED_NAMES, file(forge, 2, 0));
    if (!forging(forge, "missing-directory-link"))
        add_link(forge, &links, sub, LINK_DIRECTORY);
    if (forging(forge, "leftover-directory-link"))
        add_link(forge, &links, place(forge, root_id, "wide"), LINK_DIRECTORY);

    struct record stub = {.mode = S_IFREG, .stub = true};
    entry_vector below = {0};
    add(forge, &below, "second", stub);
    add(forge, &below, "third", stub);
    add(forge, root, "sub", directory(forge, &below, 0, 2));
    bool lonely = forging(forge, "group-of-one");
    if (lonely) {
        struct link_entry only = place(forge, root_id, "only");
        add_group(forge, &links, &only, 1, file(forge, 3, 0));
        add(forge, root, "only", stub);
    }
    stub.mode = forging(forge, "wrong-stub-type") ? S_IFIFO : S_IFREG;
    add(forge, root, "first", stub);
    *tree = forge_tree(forge, OBJECT_LINK_NODE, &links);
    return LINKED_NAMES + lonely;
}

/* Directories nested `depth` deep, each with `width` names for the one below. */
static struct root_object nest(struct forge *forge, uint64_t depth, unsigned width)
{
    struct root_object root = {.directory.mode = S_IFDIR | 0755};
    for (uint64_t level = 0; level < depth; level++) {
        entry_vector entries = {0};
        for (unsigned i = 0; i < width; i++)
            add(forge, &entries, (char[]){(char)('a' + i), 0}, root.directory);
        for (size_t i = 0; width > 1 && i < forge->objects.count; i++)
            forge->objects.items[i].count *= width;
        root.directory = directory(forge, &entries, width, 0);
        root.names = width * (root.names + 1);
    }
    return root;
}

/* The largest file that is one chunk over and over, with every index full. */
static struct root_object repeat_chunk(struct forge *forge)
{
    const struct geometry *geometry = forge->geometry;
    unsigned height = body_height(geometry, BODY_BYTES_MAX / geometry->index_slots);
    uint64_t count = slot_span(geometry, height);
    struct record record = {.mode = S_IFREG | 0644, .data.size = count * geometry->chunk_size};
    struct slot *top = &record.data.top;
    *top = (struct slot){forge_object(forge, OBJECT_DATA, text("again"), count), 1};
    while (height--) {
        struct slot slots[INDEX_SLOTS_MAX];
        for (size_t i = 0; i < geometry->index_slots; i++)
            slots[i] = *top;
        struct buffer index = {0};
        index_write(geometry, slots, &index);
        count /= geometry->index_slots;
        top->ref = forge_object(forge, OBJECT_INDEX, forge_keep(forge, &index), count);
        top->load *= geometry->index_slots;
    }
    entry_vector entries = {0};
    add(forge, &entries, "echo", record);
    return (struct root_object){directory(forge, &entries, 0, 0), 1};
}

static struct root_object sample(struct forge *forge)
{
    struct root_object root = {0};
    entry_vector entries = {0};
    add(forge, &entries, "big", file(forge, 1, forge->geometry->index_slots + 2));
    add(forge, &entries, "twin", file(forge, 1, forge->geometry->index_slots + 2));
    add(forge, &entries, "notes", notes(forge));
    add(forge, &entries, "pointer", pointer(forge));
    add(forge, &entries, "null", (struct record){.mode = S_IFCHR | 0666, .major = 1, .minor = 3});
    add(forge, &entries, "wide", wide(forge));
    uint64_t linked = add_links(forge, &entries, &root.links);
    root.directory = directory(forge, &entries, 2, linked);
    root.names = root.directory.entries.weight + 2 + WIDE_NAMES + forging(forge, "wrong-names");
    return root;
}

struct ref forge_contents(struct forge *forge)
{
    struct root_object root;
    if (forging(forge, "sound-deep"))
        root = nest(forge, forge->geometry->capacity - 1, 1);
    else if (forging(forge, "directory-bomb"))
        root = nest(forge, 50, 2);
    else if (forging(forge, "sound-repeated-chunk"))
        root = repeat_chunk(forge);
    else
        root = sample(forge);
    if (forging(forge, "unreachable-object"))
        forge_object(forge, OBJECT_DATA, text("a deleted secret"), 1);
    struct buffer bytes = {0};
    root_object_write(forge->geometry, &root, &bytes);
    return forge_object(forge, OBJECT_ROOT, forge_keep(forge, &bytes), 1);
}
