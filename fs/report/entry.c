/* Describes one path: a directory by its blocks, and any other file by its objects. */
#include "fs/report/inspection.h"

#include "fs/format/path.h"
#include "fs/reader/descent.h"
#include "fs/reader/link_map.h"
#include "fs/reader/parts.h"

#include <errno.h>
#include <sys/stat.h>

struct drawing {
    const struct geometry *geometry;
    json_t *sites;
    json_t *blocks;
    VECTOR(size_t) path; /* for each depth, the latest block there */
    uint64_t readable;
    uint64_t keys;
    uint64_t depth;
};

static void drawing_free(struct drawing *drawing)
{
    vector_free(&drawing->path);
}

/* Returns 1 after giving a description the members that every object has and entering it in
 * `sites`, or 0 if the object is there already. */
static int add_site(json_t *sites, json_t *description, const struct ref *ref)
{
    TRY(document_merge(description, json_pack("{so si sn s[]}", "label", document_label(ref),
                                              "bytes", (int)ref->length, "group", "runs")));
    const char *label = member_text(description, "label");
    if (!label || json_object_get(sites, label))
        return 0;
    TRY(document_set(sites, label, json_incref(description)));
    return 1;
}

int inspect_locate(json_t *sites, const struct geometry *geometry, uint64_t group,
                   const struct placed *object)
{
    AUTO_JSON json_t *label = document_label(&object->ref);
    if (!label)
        return -ENOMEM;
    json_t *description = json_object_get(sites, json_string_value(label));
    if (!description)
        return 0;
    for (unsigned piece = 0; piece < PIECES_MAX && piece_pages(&object->ref, piece); piece++) {
        const struct numeric run[] = {
            {"page", group_page(geometry, group, object->seat[piece])},
            {"pages", piece_pages(&object->ref, piece)},
            {0},
        };
        TRY(document_append(json_object_get(description, "runs"), document_numbers(run)));
    }
    return document_set(description, "group", json_integer(document_number(group)));
}

static const char *role_of(const struct geometry *geometry, const struct rbst_block *block)
{
    if (!block)
        return "unreadable";
    if (block->fanout > geometry->alpha || !geometry->rho)
        return "primary";
    return block->fanout > 1 ? "buffer" : "list";
}

static int draw_keys(json_t *description, const struct rbst_block *block)
{
    TRY(document_merge(description, json_pack("{si s[] s[]}", "fanout", block ? block->fanout : 0,
                                              "names", "separators")));
    for (uint32_t i = 0; block && i < block->count; i++) {
        json_t *name = document_name(block->entries[i].key.data, block->entries[i].key.size);
        TRY(document_append(json_object_get(description, "names"), name));
        if (block->separator[i])
            TRY(document_append(json_object_get(description, "separators"), json_incref(name)));
    }
    return 0;
}

static int draw_block(void *context, const struct block_view *view)
{
    struct drawing *drawing = context;
    size_t index = json_array_size(drawing->blocks);
    drawing->path.count = view->depth;
    TRY(vector_push(&drawing->path, index));
    const size_t *path = drawing->path.items;
    json_t *description =
        json_pack("{ss sI so sI ss?}", "role", role_of(drawing->geometry, view->block), "depth",
                  document_number(view->depth), "parent",
                  view->depth ? json_integer(document_number(path[view->depth - 1])) : json_null(),
                  "weight", document_number(view->weight), "problem",
                  view->flaw ? problem_kind(view->flaw)->name : NULL);
    TRY(document_append(drawing->blocks, description));
    TRY(add_site(drawing->sites, description, &view->ref));
    drawing->readable += view->block != NULL;
    drawing->keys += view->block ? view->block->count : 0;
    drawing->depth = max_u64(drawing->depth, view->depth + 1);
    return draw_keys(description, view->block);
}

static int add_tree(json_t *entry, struct source *source, const struct rbst_tree *tree,
                    json_t *sites)
{
    AUTO_JSON json_t *blocks = json_array();
    CLEANUP(drawing_free) struct drawing drawing = {source->geometry, sites, blocks};
    struct block_observer observer = {draw_block, &drawing};
    CLEANUP(cursor_free) struct cursor cursor = cursor_start(source, OBJECT_NODE, tree, &observer);
    for (int found = 1; found;)
        TRY(found = cursor_next(&cursor, &(struct rbst_entry){0}));
    double room = (double)drawing.readable * source->geometry->alpha;
    return document_set(entry, "tree",
                        json_pack("{sI sI sf sO}", "entries", document_number(tree->weight),
                                  "depth", document_number(drawing.depth), "load",
                                  drawing.readable ? (double)drawing.keys / room : 0.0, "blocks",
                                  blocks));
}

/* Lists each object once, where it is first used, and so takes a bounded time for any body. */
static int add_objects(json_t *objects, struct source *source, const struct body *body,
                       const char *name, json_t *sites)
{
    CLEANUP(parts_free) struct parts parts = {0};
    TRY(parts_start(&parts, source, body));
    for (struct part part; parts_next(&parts, &part);) {
        AUTO_JSON json_t *description =
            json_pack("{ss ss sI}", "body", name, "kind", part.height ? "index" : "data", "offset",
                      document_number(part.offset));
        int added = add_site(sites, description, &part.ref);
        TRY(added);
        if (added)
            TRY(document_append(objects, json_incref(description)));
        int error = added && part.height ? parts_expand(&parts, &part) : 0;
        if (error != -ERR_DAMAGED)
            TRY(error);
    }
    return 0;
}

static int describe(json_t *document, struct source *source, const char *path,
                    const struct link_entry *file, json_t *sites)
{
    const struct record *record = &file->record;
    json_t *entry =
        json_pack("{so ss}", "path", document_path(path), "type", type_name(record->mode));
    TRY(document_set(document, "entry", entry));
    const struct numeric numbers[] = {
        {"permissions", record->mode & ALLPERMS},
        {"links", S_ISDIR(record->mode) ? 2 + record->subdirectories : file->names},
        {"uid", record->uid},
        {"gid", record->gid},
        {"size", record->data.size},
        {0},
    };
    TRY(document_merge(entry, document_numbers(numbers)));
    json_t *objects = json_array();
    TRY(document_set(entry, "objects", objects));
    TRY(add_objects(objects, source, &record->data, "data", sites));
    TRY(add_objects(objects, source, &record->xattrs, "xattrs", sites));
    return S_ISDIR(record->mode) ? add_tree(entry, source, &record->entries, sites) : 0;
}

/* A path is followed through the reader, and not a volume, since the image may be damaged. */
struct lookup {
    struct descent descent;
    struct link_map links;
    struct descent_step step; /* the name last looked up */
    struct link_entry file;   /* and what it names */
    struct buffer symlink;
    bool lost_target; /* path_resolve was given one that it cannot follow */
};

static void lookup_free(struct lookup *lookup)
{
    descent_free(&lookup->descent);
    link_map_free(&lookup->links);
    buffer_free(&lookup->symlink);
}

static int look_up(void *context, const char *name, struct path_target *found)
{
    struct lookup *lookup = context;
    struct source *source = lookup->descent.source;
    struct descent_step *step = &lookup->step;
    /* A path may pass through one directory many times, and each is a walk of its own. */
    source->allowance = source->geometry->capacity;
    descent_rewind(&lookup->descent);
    TRY(descent_find(&lookup->descent, (struct rbst_bytes){(const uint8_t *)name, strlen(name)},
                     step));
    TRY(link_map_resolve(&lookup->links, &lookup->descent, step, &lookup->file));
    found->mode = lookup->file.record.mode;
    if (!S_ISLNK(found->mode))
        return 0;
    /* A symlink whose target is damaged can still be described, though not followed. */
    int error = body_load(source, &lookup->file.record.data, &lookup->symlink);
    write_uint(&lookup->symlink, 0, 1);
    TRY(write_end(&lookup->symlink));
    found->symlink = error ? "/" : (const char *)lookup->symlink.data;
    lookup->lost_target = error != 0;
    return error == -ERR_DAMAGED ? 0 : error;
}

static int descend(void *context, const char *name)
{
    (void)name;
    struct lookup *lookup = context;
    return descent_enter(&lookup->descent, &lookup->step);
}

static int ascend(void *context)
{
    descent_leave(&((struct lookup *)context)->descent);
    return 0;
}

int inspect_entry(json_t *document, struct source *source, const char *path, json_t *sites)
{
    static const struct path_calls calls = {look_up, descend, ascend};
    CLEANUP(lookup_free) struct lookup lookup = {{source}};
    TRY(link_map_load(&lookup.links, source));
    struct root_object root;
    TRY(source_root(source, &root));
    TRY(descent_enter(&lookup.descent, &(struct descent_step){.record = root.directory}));
    char name[NAME_BYTES_MAX + 1];
    int error = path_resolve(&calls, &lookup, path, false, name);
    if (error)
        return lookup.lost_target ? -ERR_DAMAGED : error;
    if (!name[0]) {
        descent_rewind(&lookup.descent);
        lookup.file.record = descent_level(&lookup.descent, 0)->record;
    }
    source->allowance = source->geometry->capacity;
    return describe(document, source, descent_path(&lookup.descent), &lookup.file, sites);
}
