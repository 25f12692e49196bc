/* Making, opening and closing a volume. */
#include "fs/volume/volume.h"

#include "fs/volume/commit/commit.h"
#include "fs/volume/data/chunk.h"
#include "fs/volume/inode.h"
#include "fs/volume/names/links.h"
#include "fs/volume/names/tree.h"

#include <errno.h>
#include <string.h>

enum { ROOT_NUMBER = 1, JOURNAL_CACHE_MIN = 2 << 20 };

struct volume *volume_enter(struct volume *volume)
{
    pthread_mutex_lock(&volume->lock);
    return volume;
}

void volume_leave(struct volume *volume)
{
    inodes_unload(volume);
    pthread_mutex_unlock(&volume->lock);
}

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
    return cause_set(cause, -ESTALE,
                     "the root digest is not the expected one: the image has been changed or "
                     "rolled back");
}

static int load_root(struct volume *volume)
{
    struct store_state state;
    store_state(volume->store, &state);
    if (state.root.kind != OBJECT_ROOT)
        return -EBADMSG;
    CLEANUP(cached_release_at) struct cached *object = NULL;
    TRY(cache_get(volume->cache, &state.root, &object));
    struct root_object root;
    TRY(root_object_parse(&volume->geometry, cached_bytes(object), &root));
    volume->root_ref = state.root;
    volume->leaked = state.loose;
    volume->names = root.names;
    volume->links = root.links;
    return inode_load(volume, &root.directory, ROOT_NUMBER, &volume->root);
}

static int recover(struct volume *volume)
{
    ENTER(volume);
    TRY(load_root(volume));
    return volume->options.read_only ? 0 : commit_and_rest(volume);
}

static int start_thread(struct volume *volume, const char *name, void *(*run)(void *volume))
{
    TRY(thread_start(&volume->threads[volume->thread_count], name, run, volume));
    volume->thread_count++;
    return 0;
}

static void stop_threads(struct volume *volume)
{
    pthread_mutex_lock(&volume->lock);
    volume->stopping = true;
    pthread_cond_signal(&volume->committer_wake);
    pthread_cond_signal(&volume->sealer_wake);
    pthread_mutex_unlock(&volume->lock);
    for (; volume->thread_count; volume->thread_count--)
        pthread_join(volume->threads[volume->thread_count - 1], NULL);
}

static void volume_free(struct volume *volume)
{
    stop_threads(volume);
    inodes_free(volume);
    links_free(volume);
    buffer_free(&volume->garbage);
    buffer_free(&volume->warming.blocks);
    free(volume->priorities);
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
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .sealer_wake = PTHREAD_COND_INITIALIZER,
        .committed = PTHREAD_COND_INITIALIZER,
        .committer_wake = PTHREAD_COND_INITIALIZER,
    };
    if (!options->memory)
        volume->options.memory = VOLUME_MEMORY_DEFAULT;
    list_init(&volume->unsealed);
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
        .table_cache = memory / 8,
        .journal_cache = max_u64(memory / 6, JOURNAL_CACHE_MIN),
    };
    TRY(store_open(medium, &store, &opened->store, cause));
    TRY(cache_create(opened->store, &opened->geometry, memory / 3, options->background,
                     &opened->cache));
    TRY(trees_bind(opened));
    TRY(inodes_init(opened));
    TRY(links_init(opened));
    TRY(recover(opened));
    if (options->background && !options->read_only) {
        TRY(start_thread(opened, "committer", commit_run));
        TRY(start_thread(opened, "sealer", chunks_run));
    }
    *volume = TAKE(opened);
    return 0;
}

int volume_sync(struct volume *volume)
{
    ENTER(volume);
    return commit_once(volume);
}

int volume_rest(struct volume *volume)
{
    ENTER(volume);
    return volume->options.read_only ? 0 : commit_and_rest(volume);
}

void volume_set_waiter(struct volume *volume, const struct volume_waiter *waiter)
{
    volume->waiter = waiter ? *waiter : (struct volume_waiter){0};
}

int volume_pause(struct volume *volume)
{
    ENTER(volume);
    volume->pauses++;
    int result = volume->options.read_only ? 0 : commit_and_rest(volume);
    volume->pauses -= result < 0;
    return result;
}

void volume_resume(struct volume *volume)
{
    ENTER(volume);
    volume->pauses--;
    pthread_cond_broadcast(&volume->committed);
}

bool volume_has_open_orphans(struct volume *volume)
{
    ENTER(volume);
    const struct inode *orphan = volume->orphans;
    while (orphan && !orphan->opens)
        orphan = orphan->next_orphan;
    return orphan != NULL;
}

int volume_close(struct volume *volume)
{
    if (!volume)
        return 0;
    stop_threads(volume);
    for (struct inode *orphan = volume->orphans; orphan; orphan = orphan->next_orphan) {
        orphan->opens = 0;
        commit_note_change(volume);
    }
    int result = volume_rest(volume);
    volume_free(volume);
    return result;
}
