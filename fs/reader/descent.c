#include "fs/reader/descent.h"

#include "fs/util/cleanup.h"

#include <errno.h>

struct level *descent_level(const struct descent *descent, size_t up)
{
    size_t count = descent->levels.count;
    return up < count ? &descent->levels.items[count - 1 - up] : NULL;
}

const char *descent_path(const struct descent *descent)
{
    return descent->path.size ? (const char *)descent->path.data : "/";
}

struct path_id descent_id(const struct descent *descent, struct rbst_bytes name)
{
    struct path_id id;
    crypto_path_id(descent->source->medium->keys, descent_level(descent, 0)->id.bytes, name.data,
                   name.size, id.bytes);
    return id;
}

static void path_cut(struct buffer *path, size_t size)
{
    path->size = size;
    if (path->data)
        path->data[size] = 0;
}

static int path_append(struct buffer *path, struct rbst_bytes name)
{
    write_bytes(path, "/", 1);
    write_bytes(path, name.data, name.size);
    write_uint(path, 0, 1);
    TRY(write_end(path));
    path->size--;
    return 0;
}

int descent_enter(struct descent *descent, const struct descent_step *step)
{
    struct level level = {
        .cursor =
            cursor_start(descent->source, OBJECT_NODE, &step->record.entries, &descent->observer),
        .name = step->name,
        .value = step->value,
        .record = step->record,
        .path_size = descent->path.size,
    };
    if (descent->levels.count)
        level.id = descent_id(descent, step->name);
    return vector_push(&descent->levels, level);
}

int descent_next(struct descent *descent, struct descent_step *step)
{
    struct level *level = descent_level(descent, 0);
    path_cut(&descent->path, level->path_size);
    struct rbst_entry entry;
    int found = cursor_next(&level->cursor, &entry);
    if (found <= 0)
        return found;
    *step = (struct descent_step){.name = entry.key, .value = entry.value, .malformed = true};
    if (name_check(entry.key) == 0) {
        TRY(path_append(&descent->path, entry.key));
        step->malformed = record_parse(descent->source->geometry, entry.value, &step->record) != 0;
    }
    return 1;
}

void descent_rewind(struct descent *descent)
{
    struct level *level = descent_level(descent, 0);
    cursor_free(&level->cursor);
    level->cursor =
        cursor_start(descent->source, OBJECT_NODE, &level->record.entries, &descent->observer);
    path_cut(&descent->path, level->path_size);
}

int descent_find(struct descent *descent, struct rbst_bytes name, struct descent_step *step)
{
    int found;
    while ((found = descent_next(descent, step)) > 0) {
        if (rbst_compare(step->name, name) == 0)
            return step->malformed ? -ERR_DAMAGED : 0;
    }
    TRY(found);
    return descent_level(descent, 0)->cursor.lost ? -ERR_DAMAGED : -ENOENT;
}

int descent_insert(struct descent *descent, const struct descent_step *step)
{
    path_cut(&descent->path, descent_level(descent, 0)->path_size);
    return path_append(&descent->path, step->name);
}

void descent_leave(struct descent *descent)
{
    struct level *level = descent_level(descent, 0);
    cursor_free(&level->cursor);
    buffer_free(&level->notes);
    descent->levels.count--;
}

void descent_free(struct descent *descent)
{
    while (descent->levels.count)
        descent_leave(descent);
    vector_free(&descent->levels);
    buffer_free(&descent->path);
}
