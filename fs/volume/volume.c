/* Making, opening and closing a volume. */
#include "fs/volume/volume.h"

#include "fs/format/object_refs.h"
#include "fs/volume/state.h"

#include <errno.h>
#include <string.h>

enum { ROOT_NUMBER = 1, JOURNAL_CACHE_MIN = 2 << 20 };

int volume_format(const struct medium *medium, uid_t uid, gid_t gid,
                  const struct progress *progress)
{
    struct root_object root = {.directory = {.mode = S_IFDIR | 0755, .uid = uid, .gid = gid}};
    CLEANUP(buffer_free) struct buffer bytes = {0};
    root_object_write(&medium->geometry, &root, &bytes);
    TRY(write_end(&bytes));

    TRY(store_format(medium, progress));
    CLEANUP(store_close_at) struct store *store = NULL;
    TRY(store_open(medium, &(struct store_options){0}, &store, NULL));
    struct ref ref;
    TRY(store_put(store, OBJECT_ROOT, bytes.data, bytes.size, &ref));
    TRY(store_freeze(store, &ref, false));
    TRY(store_commit(store));
    return store_rest(store);
}

/* Looks without writing, since recovery would destroy the evidence of a rollback. */
static int check_root(const struct medium *medium, const uint8_t *expected, struct cause *cause)
{
    CLEANUP(store_close_at) struct store *store = NULL;
    TRY(store_open(medium, &(struct store_options){.read_only = true}, &store, cause));
    struct store_state state;
    store_state(store, &state);
    if (memcmp(state.root.label, expected, LABEL_SIZE) == 0)
        return 0;
    return cause_set(cause, -ERR_WRONG_ROOT,
                     "the root digest is not the expected one: the image has been changed or "
                     "rolled back");
}

static int load_root(struct volume *volume)
{
    struct store_state state;
    store_state(volume->store, &state);
    if (state.root.kind != OBJECT_ROOT)
        return -ERR_DAMAGED;
    CLEANUP(cached_release_at) struct cached *object = NULL;
    TRY(cache_get(volume->cache, &state.root, &object));
    struct root_object root;
    TRY(root_object_parse(&volume->geometry, cached_bytes(object), &root));
    commits_init(volume, &state.root);
    if (state.loose)
        release_note_leak(volume);
    TRY(dentries_init(volume, root.names));
    TRY(links_init(volume, &root.links));
    return inode_load(volume, &root.directory, ROOT_NUMBER, &volume->inodes.root);
}

static int recover(struct volume *volume)
{
    ENTER(volume);
    TRY(load_root(volume));
    return volume->options.read_only ? 0 : commit_and_rest(&call);
}

static void stop_threads(struct volume *volume)
{
    committer_stop(volume);
    sealer_stop(volume);
}

static void volume_free(struct volume *volume)
{
    stop_threads(volume);
    inodes_free(volume);
    chunks_trim(volume);
    numbers_free(volume);
    links_free(volume);
    releases_free(volume);
    reservations_free(volume);
    prefetch_free(volume);
    trees_free(volume);
    cache_free(volume->cache);
    store_close(volume->store);
    free(volume);
}

DEFINE_CLEANUP(struct volume, volume_free)

static struct volume *volume_new(const struct medium *medium, const struct volume_options *options)
{
    struct volume *volume = malloc(sizeof *volume);
    if (!volume)
        return NULL;
    *volume = (struct volume){
        .geometry = medium->geometry,
        .keys = medium->keys,
        .options = *options,
        .opened = time_now(),
        .calls = {.lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
                  .changed = PTHREAD_COND_INITIALIZER},
    };
    if (!options->memory)
        volume->options.memory = VOLUME_MEMORY_DEFAULT;
    chunks_init(volume);
    partials_init(volume);
    return volume;
}

int volume_open(const struct medium *medium, const struct volume_options *options,
                struct volume **volume, struct cause *cause)
{
    if (options->expect_root)
        TRY(check_root(medium, options->expect_root, cause));
    CLEANUP(volume_free_at) struct volume *opened = volume_new(medium, options);
    if (!opened)
        return -ENOMEM;
    size_t memory = opened->options.memory;
    struct store_options store = {
        .read_only = options->read_only,
        .parse = object_refs,
        .table_cache = memory / 8,
        .journal_cache = max_u64(memory / 6, JOURNAL_CACHE_MIN),
    };
    TRY(store_open(medium, &store, &opened->store, cause));
    TRY(cache_create(opened->store, &opened->geometry, memory / 3, options->background,
                     &opened->cache));
    TRY(trees_init(opened));
    TRY(numbers_init(opened));
    TRY(recover(opened));
    if (options->background && !options->read_only) {
        TRY(committer_start(opened));
        TRY(sealer_start(opened));
    }
    *volume = TAKE(opened);
    return 0;
}

bool volume_has_open_orphans(struct volume *volume)
{
    ENTER(volume);
    const struct inode *orphan = volume->inodes.orphans;
    while (orphan && !orphan->opens)
        orphan = orphan->next_orphan;
    return orphan != NULL;
}

int volume_close(struct volume *volume)
{
    if (!volume)
        return 0;
    stop_threads(volume);
    for (struct inode *orphan = volume->inodes.orphans; orphan; orphan = orphan->next_orphan) {
        orphan->opens = 0;
        orphan->linkable = false;
        pending_note_change(&volume->pending);
    }
    volume_set_waiter(volume, NULL);
    while (volume->commits.rested_pauses)
        volume_resume(volume);
    int result = volume_rest(volume);
    volume_free(volume);
    return result;
}
