#include "fs/replica/target.h"

#include "fs/image/host.h"
#include "fs/replica/reformat.h"
#include "fs/util/error.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>

static struct device *device_of(const struct image *image)
{
    return image->medium.device;
}

bool target_is_marked(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct device *device;
    if (fd < 0 || device_from_fd(fd, &device) < 0)
        return false;
    int found = marker_find(device, &(struct marker){0});
    device->close(device);
    return found == 1 || found == -ERR_TRUNCATED || found == -EEXIST;
}

/* Only a sound header shows that no marker needs the update. */
static int resume(struct target *target)
{
    struct device *device = device_of(target->image);
    int found = marker_find(device, &target->marker);
    if (found == -ENOMEM)
        return found;
    if (target->options.dry_run) {
        target->marked = found == 1;
        return 0;
    }
    if (found == 0)
        update_clear(target->replacement.real);
    if (found <= 0) {
        target->doubt = found;
        return 0;
    }
    int result =
        update_apply(device, target->replacement.real, &target->marker, target->options.progress);
    target->resumed = result == 0;
    target->marked = result == -ERR_HALF_COPIED;
    return target->marked ? 0 : result;
}

int target_open(struct target *target, const struct target_options *options, struct cause *cause)
{
    *target = (struct target){
        .options = *options,
        .replacement = {options->progress, options->warn, options->context},
    };
    struct stat status;
    if (lstat(options->path, &status) == 0) {
        if (stat(options->path, &status) == 0 && S_ISDIR(status.st_mode))
            return cause_set(cause, -EISDIR, "it is a directory");
        if (!(target->image = image_new()))
            return -ENOMEM;
        TRY(host_open(target->image, options->path, options->dry_run ? IMAGE_READ : IMAGE_WRITE,
                      cause));
    }
    if (!options->dry_run)
        TRY(replacement_prepare(&target->replacement, options->path, cause));
    return target->image ? resume(target) : 0;
}

int target_check_whole(const struct target *target, struct cause *cause)
{
    if (target->doubt == -ERR_TRUNCATED)
        return cause_set(cause, -ERR_HALF_COPIED,
                         "it is partly updated, and shorter than its image");
    if (target->doubt == -EEXIST)
        return cause_set(cause, -ERR_HALF_COPIED,
                         "it was partly updated, and its start has since been overwritten");
    if (target->doubt)
        return cause_set(cause, -ERR_HALF_COPIED,
                         "it has neither a sound header at its start nor the marker of an update");
    if (!target->marked)
        return 0;
    if (!bytes_trim(target->marker.key, sizeof target->marker.key))
        return cause_set(cause, -ERR_HALF_COPIED, "it is a copy that was never completed");
    return cause_set(cause, -ERR_HALF_COPIED,
                     "it is partly updated, and the rest of the update is missing or damaged%s%s",
                     *target->marker.path ? ": " : "", target->marker.path);
}

/* What the target holds */

struct holdings {
    bool image;       /* with a header, of any volume */
    bool start_lost;  /* that header is the last, and the first does not decode */
    bool same_volume; /* a whole image or a part */
    bool same_layout;
    uint64_t pages; /* that must not outlast the change */
};

static bool same_layout(const struct geometry *a, const struct geometry *b)
{
    return a->format == b->format && a->pages == b->pages && a->journal_pages == b->journal_pages &&
           a->group_pages == b->group_pages && a->groups == b->groups;
}

/* The salt lasts as long as the master key does, through any change of passphrase or size. */
static struct holdings find_holdings(struct target *target)
{
    const struct header *new = &target->handshake.header;
    if (target->marked) {
        const struct marker *marker = &target->marker;
        return (struct holdings){
            .same_volume = memcmp(marker->salt, new->salt, sizeof new->salt) == 0,
            .same_layout = marker->pages == new->geometry.pages,
            .pages = max_u64(marker->pages, marker->old_pages),
        };
    }
    if (copies_read(target->image, NULL) < 0)
        return (struct holdings){0};
    const struct header *old = &target->image->header;
    struct header first;
    return (struct holdings){
        .image = true,
        .start_lost = header_decode(target->image->copies, &first, NULL) < 0,
        .same_volume = memcmp(old->salt, new->salt, sizeof new->salt) == 0,
        .same_layout = same_layout(&old->geometry, &new->geometry),
        .pages = min_u64(old->geometry.pages, device_of(target->image)->bytes / PAGE_BYTES),
    };
}

/* What has been formatted over may still end in the header of this volume. */
static int check_not_reformatted(const struct target *target, struct cause *cause)
{
    const uint8_t *first = target->image->copies;
    if (bytes_trim(first, PAGE_BYTES) && memcmp(first, target->handshake.ends[0], PAGE_BYTES) == 0)
        return 0; /* the damage is the source's own */
    int result = reformat_rule_out(device_of(target->image), target->handshake.filler);
    if (result == -EEXIST)
        return cause_set(cause, result,
                         "it once held this volume, but its start has been overwritten");
    return result;
}

static int check_may_replace(const struct target *target, const struct holdings *holdings,
                             struct cause *cause)
{
    const struct device *device = device_of(target->image);
    if (target->options.force || device->bytes == 0)
        return 0;
    if (holdings->same_volume) {
        const struct header *old = &target->image->header;
        if (holdings->image && old->geometry.final &&
            memcmp(old->mac, target->handshake.header.mac, sizeof old->mac) != 0)
            return cause_set(cause, -EEXIST, ANOTHER_FINAL);
        if (!device->fixed_size && device->bytes > holdings->pages * PAGE_BYTES)
            return cause_set(cause, -EEXIST, "it holds other data after the end of its image");
        return holdings->start_lost ? check_not_reformatted(target, cause) : 0;
    }
    if (holdings->image || target->marked)
        return cause_set(cause, -EEXIST, "it holds another volume");
    int result = device->fixed_size ? image_check_blank(target->image, NULL) : -EEXIST;
    if (result == -EEXIST)
        return cause_set(cause, result, "it holds data that is not an image of this volume");
    return result;
}

static bool header_is_sound(const uint8_t page[PAGE_BYTES])
{
    struct header header;
    uint8_t right[PAGE_BYTES];
    if (header_decode(page, &header, NULL) < 0)
        return false;
    header_encode(&header, right);
    return memcmp(page, right, PAGE_BYTES) == 0;
}

/* Of all damage, only a header's shows without the key. */
static int check_headers(const struct target *target, struct cause *cause)
{
    for (size_t end = 0; end < HEADER_COPIES; end++) {
        if (!header_is_sound(target->handshake.ends[end]) &&
            header_is_sound(target->image->copies + end * PAGE_BYTES))
            return cause_set(cause, -ERR_DAMAGED,
                             "the source's %s header is damaged, so this copy was left as it was",
                             end ? "last" : "first");
    }
    return 0;
}

/* Hashes the headers, the superblocks and the journal of the image that the target holds. A writer
 * that no lock shows cannot leave them all as they were.
 *
 * replicate.c watches the source, and a target that is compared by its tables, with the digests
 * that it needs for comparing anyway. It cannot watch any other target: it knows only the source's
 * layout, and is told nothing of the pages of another volume. */
static int take_fingerprint(const struct target *target, uint8_t hash[CRYPTO_HASH_SIZE])
{
    enum { RUN_PAGES = 256 };
    struct device *device = device_of(target->image);
    const struct geometry *geometry = &target->image->header.geometry;
    uint64_t end = min_u64(geometry->pages, device->bytes / PAGE_BYTES);
    AUTO_FREE uint8_t *data = pages_alloc(RUN_PAGES + 1);
    if (!data)
        return -ENOMEM;
    memset(hash, 0, CRYPTO_HASH_SIZE);
    for (uint64_t page = 0; page < end; page = page ? page + RUN_PAGES : geometry->journal_start) {
        struct extent run = {page, (uint32_t)min_u64(page ? RUN_PAGES : 2, end - page), data};
        size_t size = (size_t)run.pages * PAGE_BYTES;
        if (device->read(device, &run, 1) < 0)
            memset(data, 0, size); /* decay, which the copy is to mend */
        memcpy(data + size, hash, CRYPTO_HASH_SIZE);
        crypto_sha256(data, size + CRYPTO_HASH_SIZE, hash);
    }
    return 0;
}

static int check_unchanged(const struct target *target, struct cause *cause)
{
    uint8_t hash[CRYPTO_HASH_SIZE];
    TRY(take_fingerprint(target, hash));
    if (memcmp(hash, target->fingerprint, sizeof hash) != 0)
        return cause_set(cause, -EBUSY, CHANGED_MEANWHILE);
    return 0;
}

/* The three ways */

static int begin_replacement(struct target *target, uint64_t bytes, struct cause *cause)
{
    const char *path = target->replacement.spare;
    AUTO_IMAGE struct image *spare = image_new();
    if (!spare)
        return -ENOMEM;
    TRY(host_make(spare, path));
    TRY(host_open(spare, path, IMAGE_WRITE, cause));
    TRY(host_check_room(spare, bytes, cause));
    TRY(host_resize(spare, bytes));
    free(TAKE(spare->unfinished)); /* from here on it is to be wiped, not just removed */
    target->spare = TAKE(spare);
    target->way = BY_REPLACEMENT;
    return COMPARE_NOTHING;
}

static int compare_ends(struct target *target)
{
    struct device *device = device_of(target->image);
    AUTO_FREE uint8_t *page = pages_alloc(1);
    if (!page)
        return -ENOMEM;
    for (unsigned end = 0; end < 2; end++) {
        struct extent extent = {end ? target->marker.pages - 1 : 0, 1, page};
        if (device->read(device, &extent, 1) == 0 &&
            memcmp(page, target->handshake.ends[end], PAGE_BYTES) == 0)
            target->ends_differing--;
    }
    return 0;
}

/* Returns an enum comparison. */
static int choose_way(struct target *target, const struct holdings *holdings, struct cause *cause)
{
    uint64_t bytes = target->marker.pages * PAGE_BYTES;
    struct device *device = target->image ? device_of(target->image) : NULL;
    bool dry_run = target->options.dry_run;
    if (!device || (!device->fixed_size && device->bytes != bytes))
        return dry_run ? COMPARE_NOTHING : begin_replacement(target, bytes, cause);
    if (device->fixed_size)
        TRY(host_check_room(target->image, bytes, cause));
    target->marker.old_pages = holdings->pages;
    bool comparable = holdings->same_volume && holdings->same_layout;
    if (holdings->image) {
        target->way = BY_UPDATE;
        TRY(compare_ends(target));
        /* Whatever took the first header may have taken any page, and left its table. */
        return !comparable            ? COMPARE_NOTHING
               : holdings->start_lost ? COMPARE_PAGES
                                      : COMPARE_TABLES;
    }
    target->way = BY_OVERWRITING;
    if (!dry_run) {
        TRY(marker_set(device, &target->marker));
        update_clear(target->replacement.real);
    }
    return comparable ? COMPARE_PAGES : COMPARE_NOTHING;
}

int target_begin(struct target *target, const struct handshake *handshake, struct cause *cause)
{
    target->handshake = *handshake;
    target->ends_differing = 2;
    struct holdings holdings = {0};
    if (target->image) {
        holdings = find_holdings(target);
        TRY(check_may_replace(target, &holdings, cause));
    }
    if (holdings.image && holdings.same_volume) {
        TRY(check_headers(target, cause));
        target->status = (struct side_status){.holds_volume = true,
                                              .is_final = target->image->header.geometry.final,
                                              .modified = host_modified(target->image)};
    }
    target->marker = (struct marker){.pages = handshake->header.geometry.pages};
    memcpy(target->marker.salt, handshake->header.salt, sizeof target->marker.salt);
    memcpy(target->marker.filler, handshake->filler, sizeof target->marker.filler);

    int comparison = choose_way(target, &holdings, cause);
    TRY(comparison);
    target->watched = holdings.image && comparison != COMPARE_TABLES;
    if (target->watched)
        TRY(take_fingerprint(target, target->fingerprint));
    return comparison;
}

/* A file's update lies beside it, if the directory takes one. */
static int need_update(struct target *target, struct cause *cause)
{
    const char *real = target->replacement.real;
    const char *stage = target->options.stage;
    if (target->update || (!stage && !device_of(target->image)->fixed_size &&
                           update_create(real, NULL, &target->update, NULL) == 0))
        return 0;
    return update_create(real, stage ? stage : STAGE_DEFAULT, &target->update, cause);
}

int target_write(struct target *target, uint8_t *data, size_t size, struct cause *cause)
{
    if (target->options.dry_run)
        return -EPROTO;
    AUTO_FREE struct extent_list *list = malloc(sizeof *list);
    if (!list)
        return -ENOMEM;
    TRY(extent_list_decode(list, data, size, true, 1, target->marker.pages - 1));
    if (target->way == BY_UPDATE) {
        TRY(need_update(target, cause));
        return update_add(target->update, data, size, cause);
    }
    struct device *device = device_of(target->spare ? target->spare : target->image);
    return device->write(device, list->extents, list->count);
}

static int commit_update(struct target *target, const uint8_t *ends,
                         const struct progress *progress, struct cause *cause)
{
    struct device *device = device_of(target->image);
    /* Even with nothing to write: the last run may have been killed before its final flush. */
    if (!target->update && !target->ends_differing)
        return device->flush(device);
    TRY(need_update(target, cause));
    TRY(update_complete(target->update, ends, &target->marker, cause));
    int result = update_apply(device, target->replacement.real, &target->marker, progress);
    if (result == -ERR_HALF_COPIED)
        return cause_set(cause, -EIO, "the update cannot be read back from %s",
                         target->marker.path);
    if (result < 0)
        return cause_set(cause, -EIO, "%s; it may be partly updated, and --finish completes it",
                         error_text(result));
    return 0;
}

static int commit_replacement(struct target *target, const uint8_t *ends,
                              const struct progress *progress, struct cause *cause)
{
    TRY(marker_lift(device_of(target->spare), &target->marker, ends));
    AUTO_IMAGE struct image *spare = TAKE(target->spare);
    int old = target->image ? target->image->fd : -1;
    target->replacement.progress = progress;
    TRY(replacement_finish(&target->replacement, old, spare->fd, cause));
    update_clear(target->replacement.real);
    return 0;
}

/* What is written to a file that has lost its name is lost with it. */
static int check_named(const struct image *image)
{
    return image ? device_stack_check_name(&image->stack) : 0;
}

int target_commit(struct target *target, const struct progress *progress, struct cause *cause)
{
    const uint8_t *ends = (const uint8_t *)target->handshake.ends;
    if (target->options.dry_run)
        return 0;
    TRY(check_named(target->image));
    TRY(check_named(target->spare));
    if (target->watched)
        TRY(check_unchanged(target, cause));
    if (target->way == BY_REPLACEMENT)
        return commit_replacement(target, ends, progress, cause);
    TRY(target->way == BY_UPDATE ? commit_update(target, ends, progress, cause)
                                 : marker_lift(device_of(target->image), &target->marker, ends));
    return check_named(target->image);
}

void target_close(struct target *target)
{
    update_free(TAKE(target->update));
    if (target->spare)
        replacement_abandon(&target->replacement, target->spare->fd);
    image_close(TAKE(target->spare));
    image_close(TAKE(target->image));
}
