/* Describes one path: a directory by its blocks, and any other file by its objects. */
#include "fs/report/inspection.h"

#include "fs/reader/descent.h"
#include "fs/reader/link_map.h"
#include "fs/reader/parts.h"

#include <errno.h>
#include <sys/stat.h>

struct drawing {
    const struct geometry *geometry;
    json_t *sites;
    json_t *blocks;
    struct buffer path; /* size_t: for each depth, the latest block there */
    uint64_t readable;
    uint64_t keys;
    uint64_t depth;
};

static void drawing_free(struct drawing *drawing)
{
    buffer_free(&drawing->path);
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
            {"page", group_page(geometry, group, object->slot[piece])},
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
    drawing->path.size = view->depth * sizeof index;
    write_bytes(&drawing->path, &index, sizeof index);
    TRY(write_end(&drawing->path));
    const size_t *path = (const size_t *)drawing->path.data;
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
        if (error != -EBADMSG)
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

/* Leaves `step` at the path's last name, or at the root. */
static int resolve(struct descent *descent, const char *path, struct descent_step *step)
{
    for (size_t size; *(path += strspn(path, "/")); path += size) {
        size = strcspn(path, "/");
        if (!S_ISDIR(step->record.mode))
            return -ENOTDIR;
        if (size == 1 && *path == '.')
            continue;
        TRY(descent_enter(descent, step));
        TRY(descent_find(descent, (struct rbst_bytes){(const uint8_t *)path, size}, step));
    }
    return 0;
}

int inspect_entry(json_t *document, struct source *source, const char *path, json_t *sites)
{
    CLEANUP(link_map_free) struct link_map links = {0};
    TRY(link_map_load(&links, source));
    struct root_object root;
    TRY(source_root(source, &root));
    CLEANUP(descent_free) struct descent descent = {source};
    struct descent_step step = {.record = root.directory};
    TRY(resolve(&descent, path, &step));

    struct link_entry file = {.names = 1, .record = step.record};
    if (step.record.stub) {
        struct path_id id = descent_id(&descent, step.name);
        const struct mapped_link *group = link_map_group(&links, &id);
        if (!group)
            return -EBADMSG;
        file = group->entry;
    }
    return describe(document, source, descent_path(&descent), &file, sites);
}
