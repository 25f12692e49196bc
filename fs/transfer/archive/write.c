/* A volume as a pax archive: each directory before what it holds, and names in byte order. */
#include "fs/transfer/archive/archive.h"
#include "fs/transfer/archive/attributes.h"
#include "fs/transfer/archive/times.h"
#include "fs/transfer/tree/host.h"
#include "fs/transfer/tree/linked_files.h"

#include <archive.h>
#include <locale.h>
#include <stdio.h>
#include <string.h>

enum { BLOCK_BYTES = 1 << 20 };

struct archiving {
    const struct unpack_options *options;
    struct file_tree *tree;
    struct archive *archive;
    struct archive_entry *entry;
    struct cause *cause;
    int fd;
    int failure;             /* once it is set, nothing more is written */
    struct hash_table links; /* each with the path of its first name */
    uint64_t bytes;
    uint8_t block[BLOCK_BYTES];
};

static la_ssize_t write_out(struct archive *archive, void *context, const void *data, size_t size)
{
    (void)archive;
    struct archiving *archiving = context;
    if (archiving->failure)
        return -1;
    ssize_t written = TEMP_FAILURE_RETRY(write(archiving->fd, data, size));
    if (written < 0)
        archiving->failure = -errno;
    return written;
}

/* Turns a result of libarchive into an error that ends the work. Its warnings are for names that
 * are not UTF-8, which it then marks as binary. */
static int check(struct archiving *archiving, la_ssize_t result)
{
    if (result >= ARCHIVE_WARN && result != -1)
        return 0;
    const char *text = archive_error_string(archiving->archive);
    if (archiving->failure || !text)
        text = strerror(archiving->failure ? -archiving->failure : EIO);
    if (!archiving->failure)
        archiving->failure = -EIO;
    return cause_set(archiving->cause, archiving->failure, "%s: cannot write: %s",
                     archiving->options->destination, text);
}

static bool has_surrogate(const char *text)
{
    for (; (text = strchr(text, '\xed')); text++) {
        if ((uint8_t)text[1] >= 0xa0)
            return true;
    }
    return false;
}

/* libarchive rewrites a pair of surrogates as the character that they stand for, unless some text
 * of the member is not UTF-8 at all: then it keeps every byte. No user has this name, so the owner
 * is still restored by number. */
static void keep_bytes_of(struct archive_entry *entry, const char *text)
{
    if (has_surrogate(text))
        archive_entry_copy_uname(entry, "\xff");
}

static int describe(struct archiving *archiving)
{
    const struct tree_file *file = &archiving->tree->file;
    struct archive_entry *entry = archive_entry_clear(archiving->entry);
    archive_entry_copy_pathname(entry, (const char *)archiving->tree->path.data);
    keep_bytes_of(entry, (const char *)archiving->tree->path.data);
    archive_entry_set_mode(entry, file->stat.st_mode);
    archive_entry_set_uid(entry, file->stat.st_uid);
    archive_entry_set_gid(entry, file->stat.st_gid);
    archive_entry_set_rdev(entry, file->stat.st_rdev);
    archive_entry_set_size(entry, 0);
    if (file->has_time)
        TRY(entry_set_time(entry, file->stat.st_mtim.tv_sec, file->stat.st_mtim.tv_nsec));
    else if (archiving->options->stores_times)
        entry_mark_timeless(entry);
    if (S_ISLNK(file->stat.st_mode)) {
        archive_entry_copy_symlink(entry, file->target);
        keep_bytes_of(entry, file->target);
    }
    return attributes_to_entry(&file->xattrs, entry);
}

static int map_holes(struct archiving *archiving)
{
    int64_t size = archiving->tree->file.stat.st_size;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(archiving->tree, 1, &run)) > 0)
        archive_entry_sparse_add_entry(archiving->entry, (int64_t)run.start,
                                       (int64_t)(run.end - run.start));
    if (size && !run.end) /* no runs at all would mean no holes */
        archive_entry_sparse_add_entry(archiving->entry, size, 0);
    return found;
}

/* libarchive wants to be given the zeros of a hole, though it writes none of them. */
static int pass_hole(struct archiving *archiving, uint64_t size)
{
    static uint8_t zeros[BLOCK_BYTES]; /* never written; const would put them in the program */
    for (uint64_t done = 0; done < size; done += BLOCK_BYTES)
        TRY(check(archiving, archive_write_data(archiving->archive, zeros,
                                                min_u64(BLOCK_BYTES, size - done))));
    return 0;
}

/* The header is written only once the first block has been read, so that damage to a file of one
 * block costs just that file. After that there is no taking the file back. */
static int write_regular(struct archiving *archiving, bool *begun)
{
    struct file_tree *tree = archiving->tree;
    uint64_t passed = 0;
    struct data_run run = {0};
    int found;
    while ((found = file_tree_next_run(tree, 1, &run)) > 0) {
        for (uint64_t at = run.start; at < run.end; at += BLOCK_BYTES) {
            size_t size = min_u64(BLOCK_BYTES, run.end - at);
            TRY(file_tree_read(tree, archiving->block, size, at));
            if (!*begun)
                TRY(check(archiving, archive_write_header(archiving->archive, archiving->entry)));
            *begun = true;
            TRY(pass_hole(archiving, at - passed));
            TRY(check(archiving, archive_write_data(archiving->archive, archiving->block, size)));
            passed = at + size;
            archiving->bytes += size;
            progress_show(archiving->options->progress, "unpacking bytes", archiving->bytes, 0);
        }
    }
    TRY(found);
    if (!*begun)
        TRY(check(archiving, archive_write_header(archiving->archive, archiving->entry)));
    return pass_hole(archiving, tree->file.stat.st_size - passed);
}

static int write_member(struct archiving *archiving)
{
    const struct stat *stat = &archiving->tree->file.stat;
    if (!S_ISREG(stat->st_mode))
        return check(archiving, archive_write_header(archiving->archive, archiving->entry));
    archive_entry_set_size(archiving->entry, stat->st_size);
    TRY(map_holes(archiving));
    bool begun = false;
    int error = write_regular(archiving, &begun);
    if (error < 0 && begun && !archiving->failure)
        archiving->failure = error;
    return error;
}

static int archive_file(void *context, const char *name)
{
    (void)name;
    struct archiving *archiving = context;
    const struct stat *stat = &archiving->tree->file.stat;
    if (S_ISSOCK(stat->st_mode))
        return -ENOTSUP;
    TRY(describe(archiving));
    struct linked_file *linked = linked_files_find(&archiving->links, stat);
    if (linked) {
        archive_entry_copy_symlink(archiving->entry, NULL);
        archive_entry_copy_hardlink(archiving->entry, linked->path);
        keep_bytes_of(archiving->entry, linked->path);
        linked_files_meet(&archiving->links, linked);
        return check(archiving, archive_write_header(archiving->archive, archiving->entry));
    }
    TRY(write_member(archiving));
    if (stat->st_nlink < 2)
        return 0;
    return linked_files_add(&archiving->links, stat, NULL,
                            (const char *)archiving->tree->path.data);
}

static int archive_trouble(void *context, int error)
{
    struct archiving *archiving = context;
    if (archiving->failure || error == -ENOMEM)
        return error;
    struct cause reason;
    struct cause cause;
    cause_set(&reason, error, "cannot restore it: %s",
              error == -ENOTSUP ? "a tar cannot hold a socket"
                                : file_tree_error_text(archiving->tree, error));
    file_tree_blame(archiving->tree, error, reason.text, &cause);
    archiving->options->on_loss(archiving->options->context, error, &cause);
    return 0;
}

/* Damaged attributes cost a directory nothing else. The walk reports them as it leaves. */
static int archive_enter(void *context, const char *name)
{
    (void)name;
    struct archiving *archiving = context;
    int error = file_tree_open(archiving->tree, ".");
    if (error < 0 && error != -EBADMSG)
        return error;
    TRY(describe(archiving));
    return write_member(archiving);
}

static int archive_leave(void *context, const char *name)
{
    (void)context;
    (void)name;
    return 0;
}

static int add_compression(struct archive *archive, const char *name)
{
    static const struct {
        const char *suffix;
        int (*add)(struct archive *archive);
    } kinds[] = {
        {".gz", archive_write_add_filter_gzip},   {".tgz", archive_write_add_filter_gzip},
        {".bz2", archive_write_add_filter_bzip2}, {".xz", archive_write_add_filter_xz},
        {".zst", archive_write_add_filter_zstd},
    };
    const char *suffix = strrchr(name, '.');
    for (size_t i = 0; suffix && i < sizeof kinds / sizeof *kinds; i++) {
        if (strcmp(suffix, kinds[i].suffix) != 0)
            continue;
        int result = kinds[i].add(archive);
        /* A gzip would record the present time. The other kinds ignore this. */
        archive_write_set_filter_option(archive, "gzip", "timestamp", NULL);
        return result;
    }
    return ARCHIVE_OK;
}

static int write_archive(struct archiving *archiving)
{
    static const struct tree_visitor visitor = {archive_enter, archive_file, archive_leave,
                                                archive_trouble};
    struct archive *archive = archiving->archive;
    TRY(check(archiving, archive_write_set_format_pax(archive)));
    TRY(check(archiving, add_compression(archive, archiving->options->destination)));
    archive_write_set_bytes_in_last_block(archive, 1);
    TRY(check(archiving, archive_write_open(archive, archiving, NULL, write_out, NULL)));
    TRY(file_tree_walk(archiving->tree, &visitor, archiving, archiving->cause));
    return check(archiving, archive_write_close(archive));
}

static void archiving_free(struct archiving *archiving)
{
    archiving->failure = -ECANCELED; /* or freeing would finish an archive that is not whole */
    archive_write_free(archiving->archive);
    archive_entry_free(archiving->entry);
    linked_files_free(&archiving->links);
    file_tree_free_at(&archiving->tree);
    free(archiving);
}

DEFINE_CLEANUP(struct archiving, archiving_free)

int transfer_to_archive(struct volume *volume, int fd, const struct unpack_options *options,
                        struct cause *cause)
{
    CLEANUP(archiving_free_at) struct archiving *archiving = calloc(1, sizeof *archiving);
    if (!archiving || !(archiving->archive = archive_write_new()) ||
        !(archiving->entry = archive_entry_new()))
        return -ENOMEM;
    archiving->options = options;
    archiving->cause = cause;
    archiving->fd = fd;
    TRY(linked_files_init(&archiving->links));
    TRY(file_tree_from_volume(volume, volume_root(volume), ".", &archiving->tree));
    archiving->tree->selection = options->selection;

    /* Under any other locale, libarchive would mark every name beyond ASCII as binary. */
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    locale_t usual = uselocale(utf8);
    int error = write_archive(archiving);
    uselocale(usual);
    if (utf8)
        freelocale(utf8);
    return error;
}
