#include "fs/reader/manifest.h"

#include "fs/reader/body_stream.h"
#include "fs/reader/link_map.h"
#include "fs/util/cleanup.h"

#include <errno.h>
#include <sys/stat.h>

struct manifest {
    struct descent descent;
    manifest_visit *visit;
    void *context;
    const struct progress *progress;
    uint64_t bytes_left; /* to be hashed */
    uint64_t names_done;
    uint64_t names;

    struct hasher *hasher;
    struct link_map links; /* a group's note is its place in `linked_sums`, from 1, once hashed */
    VECTOR(uint8_t[DIGEST_SIZE]) linked_sums;
    struct buffer target;
};

static void manifest_free(struct manifest *manifest)
{
    descent_free(&manifest->descent);
    hasher_free(manifest->hasher);
    link_map_free(&manifest->links);
    vector_free(&manifest->linked_sums);
    buffer_free(&manifest->target);
}

static int hash_run(struct manifest *manifest, const uint8_t *data, size_t size)
{
    progress_show(manifest->progress, "hashing files", manifest->names_done, manifest->names);
    return hasher_add(manifest->hasher, data, size);
}

static int hash_zeros(struct manifest *manifest, uint64_t size)
{
    static const uint8_t zeros[16 * PAGE_BYTES];
    for (; size; size -= min_u64(size, sizeof zeros))
        TRY(hash_run(manifest, zeros, min_u64(size, sizeof zeros)));
    return 0;
}

static int hash_body(struct manifest *manifest, const struct body *body, uint8_t sum[DIGEST_SIZE])
{
    CLEANUP(body_stream_free) struct body_stream stream = {0};
    TRY(body_stream_start(&stream, manifest->descent.source, body));
    TRY(hasher_start(manifest->hasher));
    manifest->bytes_left -= body->size;
    for (uint64_t done = 0; done < body->size; done = stream.offset) {
        TRY(body_stream_refill(&stream));
        TRY(hash_zeros(manifest, min_u64(stream.offset, body->size) - done));
        size_t size = stream.bytes.size;
        if (size)
            TRY(hash_run(manifest, body_stream_take(&stream, size), size));
    }
    return hasher_finish(manifest->hasher, sum);
}

/* Reads a file once, however many names it has. */
static int hash_file(struct manifest *manifest, const struct link_entry *file,
                     uint8_t sum[DIGEST_SIZE])
{
    struct mapped_link *group =
        file->names > 1 ? link_map_find(&manifest->links, LINK_GROUP, &file->leader) : NULL;
    if (group && group->note) {
        memcpy(sum, manifest->linked_sums.items[group->note - 1], DIGEST_SIZE);
        return 0;
    }
    TRY(hash_body(manifest, &file->record.data, sum));
    if (group) {
        TRY(vector_reserve(&manifest->linked_sums, 1));
        memcpy(manifest->linked_sums.items[manifest->linked_sums.count], sum, DIGEST_SIZE);
        group->note = ++manifest->linked_sums.count;
    }
    return 0;
}

static int visit_problem(const struct manifest *manifest, enum problem problem)
{
    struct manifest_entry entry = {descent_path(&manifest->descent), problem};
    return problem ? manifest->visit(manifest->context, &entry) : 0;
}

static int visit_step(struct manifest *manifest, const struct descent_step *step)
{
    if (step->malformed)
        return visit_problem(manifest, PROBLEM_ENTRY_MALFORMED);
    struct link_entry file;
    if (link_map_resolve(&manifest->links, &manifest->descent, step, &file) != 0)
        return visit_problem(manifest, PROBLEM_RECORD_UNREADABLE);
    const struct record *record = &file.record;
    struct manifest_entry entry = {
        .path = descent_path(&manifest->descent),
        .record = record,
        .names = file.names,
    };
    uint8_t sum[DIGEST_SIZE];
    int error = 0;
    if (S_ISREG(record->mode) && record->data.size <= manifest->bytes_left) {
        error = hash_file(manifest, &file, sum);
        entry.sha256 = sum;
    } else if (S_ISLNK(record->mode)) {
        error = body_load(manifest->descent.source, &record->data, &manifest->target);
        entry.target = buffer_bytes(&manifest->target);
    }
    if (error)
        return error == -ERR_DAMAGED ? visit_problem(manifest, PROBLEM_DATA_UNREADABLE) : error;
    TRY(manifest->visit(manifest->context, &entry));
    return S_ISDIR(step->record.mode) ? descent_enter(&manifest->descent, step) : 0;
}

static int visit_all(struct manifest *manifest)
{
    struct descent *descent = &manifest->descent;
    TRY(link_map_load(&manifest->links, descent->source));
    struct root_object root;
    int error = source_root(descent->source, &root);
    if (error)
        return error == -ERR_DAMAGED ? visit_problem(manifest, PROBLEM_ROOT_UNREADABLE) : error;
    manifest->names = root.names;
    TRY(visit_step(manifest, &(struct descent_step){.record = root.directory}));
    while (descent_level(descent, 0)) {
        struct descent_step step;
        int found = descent_next(descent, &step);
        TRY(found);
        if (found) {
            TRY(visit_step(manifest, &step));
            manifest->names_done++;
            continue;
        }
        const struct cursor *cursor = &descent_level(descent, 0)->cursor;
        TRY(visit_problem(manifest, cursor->lost ? PROBLEM_ENTRIES_UNREADABLE : cursor->flaw));
        descent_leave(descent);
    }
    return 0;
}

int manifest_walk(struct source *source, uint64_t hashed_max, manifest_visit *visit, void *context,
                  const struct progress *progress)
{
    CLEANUP(manifest_free)
    struct manifest manifest = {{source}, visit,      context,
                                progress, hashed_max, .hasher = hasher_new()};
    if (!manifest.hasher)
        return -ENOMEM;
    source->wants_data = true;
    source_expect_all(source);
    int error = visit_all(&manifest);
    if (error != -ERR_OVERFULL)
        return error;
    return visit(context, &(struct manifest_entry){"/", PROBLEM_OVER_CAPACITY});
}
