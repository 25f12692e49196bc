#include "fs/transfer/pack/put.h"
#include "fs/cli/options/selection_options.h"
#include "fs/cli/output/interruption.h"
#include "fs/cli/packing.h"
#include "fs/library/temporary.h"
#include "fs/transfer/pack/merge.h"
#include "fs/transfer/transfer.h"

#include <fcntl.h>
#include <string.h>

/* SRC: a folder, a regular file in a tree of its folder, or else a stream. */
struct source {
    const char *label;
    const char *name; /* that it gets inside a directory, or NULL */
    struct stat stat;
    struct selection selection;
    struct file_tree *tree;
    int stream;
    bool stream_failed;
};

static void source_close(struct source *source)
{
    file_tree_free_at(&source->tree);
    selection_free(&source->selection);
    close_at(&source->stream);
}

static int open_regular(struct source *source, const char *path)
{
    AUTO_FREE char *real = realpath(path, NULL);
    if (!real)
        return -errno;
    char *slash = strrchr(real, '/');
    *slash = '\0';
    TRY(file_tree_from_host(*real ? real : "/", &source->tree));
    TRY(file_tree_init(source->tree, source->tree->calls, path)); /* for messages */
    source->tree->selection = &source->selection;
    TRY(file_tree_open(source->tree, slash + 1));
    return S_ISREG(source->tree->file.stat.st_mode) ? 0 : -EAGAIN;
}

/* Before the user types anything. */
static int source_open(struct cli *cli, struct source *source)
{
    TRY(selection_options_read(cli, &source->selection));
    const char *path = cli->subject = source->label = cli->arguments[1];
    if (strcmp(path, "-") == 0) {
        source->label = "standard input";
        TRY(cli_take_standard_input(cli, "-", &source->stream));
        return fstat(source->stream, &source->stat) < 0 ? -errno : 0;
    }
    if (stat(path, &source->stat) < 0)
        return -errno;
    if (S_ISREG(source->stat.st_mode) && source->stat.st_nlink) { /* /dev/fd/N may have no name */
        source->name = basename(path);
        return open_regular(source, path);
    }
    if (!S_ISDIR(source->stat.st_mode)) {
        source->stream = open(path, O_RDONLY | O_CLOEXEC);
        return source->stream < 0 ? -errno : 0;
    }
    TRY(file_tree_from_host(path, &source->tree));
    source->tree->selection = &source->selection;
    return 0;
}

static ssize_t read_stream(void *context, void *data, size_t size)
{
    struct source *source = context;
    ssize_t got = TEMP_FAILURE_RETRY(read(source->stream, data, size));
    source->stream_failed = got < 0;
    return got < 0 ? -errno : got;
}

/* It gets what a shell would give a new file, and no time. */
static int store_stream(struct source *source, const struct location *at)
{
    const struct selection *selection = &source->selection;
    mode_t mask = umask(0);
    umask(mask);
    const struct stat attributes = {
        .st_mode = DEFFILEMODE & ~mask,
        .st_uid = selection->has_owner ? selection->uid : geteuid(),
        .st_gid = selection->has_owner ? selection->gid : getegid(),
    };
    AUTO_TEMPORARY struct temporary file = {0};
    TRY(temporary_create(at->directory.volume, &attributes, &file));
    TRY(temporary_append_from(&file, read_stream, source));
    return volume_link_over(file.volume, file.inode, at->directory.inode, at->name);
}

/* A file that is sent to a directory goes inside it. */
static int find_place(struct volume *volume, const char *path, const char *name,
                      struct location *at)
{
    TRY(location_find(volume, path, at));
    if (name && S_ISDIR(at->type)) {
        AUTO_FREE char *inside = NULL;
        if (asprintf(&inside, "%s/%s", path, name) < 0)
            return -ENOMEM;
        location_release(at);
        *at = (struct location){0};
        TRY(location_find(volume, inside, at));
    }
    return location_check_file(at);
}

static int put_file(struct packing *packing, struct source *source, struct volume *volume)
{
    struct pack *pack = &packing->pack;
    struct cause *cause = &packing->cli->cause;
    if (source->stat.st_dev == pack->image.st_dev && source->stat.st_ino == pack->image.st_ino)
        return cause_at(cause, -EINVAL, source->label,
                        "this is the image, which cannot hold itself");
    const char *path = packing->cli->arguments[2];
    AUTO_LOCATION struct location at = {0};
    int error = find_place(volume, path, source->name, &at);
    if (error < 0)
        return cause_at(cause, error, path, NULL);

    const struct import_options options = {&pack->medium->geometry, pack->progress, "copying",
                                           (uint64_t)source->stat.st_size, &pack->watch};
    error = source->tree ? merge_open_file(source->tree, &at, &options) : store_stream(source, &at);
    TRY(import_finish(volume, cause));
    pack->too_large = error == -ENOSPC;
    if (error >= 0)
        return 0;
    return cause_at(cause, error, source->stream_failed ? source->label : path,
                    pack->too_large ? "the volume is too full" : NULL);
}

static int apply(struct packing *packing, struct source *source)
{
    struct cli *cli = packing->cli;
    struct volume *volume;
    TRY(volume_open(packing->pack.medium, &PACK_VOLUME_OPTIONS, &volume, &cli->cause));
    CLEANUP(interruption_end)
    struct interruption interruption = {
        cli, cli->arguments[0], "each file is whole, but some may be missing; run put again"};
    interruption_watch(&interruption);
    int error = S_ISDIR(source->stat.st_mode)
                    ? put_folder(&packing->pack, volume, cli->arguments[2], &cli->cause)
                    : put_file(packing, source, volume);
    if (packing->pack.half_done)
        cause_append(&cli->cause, "; some of its files are stored");
    if (packing->pack.too_large)
        cause_append(&cli->cause, "; 'rbstfs resize' makes room");
    return cli_close_volume(cli, volume, error);
}

static int run(struct cli *cli)
{
    CLEANUP(source_close) struct source source = {.stream = -1};
    TRY(source_open(cli, &source));
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_WRITE, &image));
    struct packing packing;
    TRY(packing_init(&packing, cli, image));
    if (S_ISDIR(source.stat.st_mode)) {
        packing.pack.source = source.tree;
        TRY(pack_scan(&packing.pack, &cli->cause));
    }
    selection_options_warn_unused(cli, &source.selection);
    TRY(apply(&packing, &source));
    return (int)packing.status;
}

static const struct verb_option options[] = {EXCLUDE_OPTION, OWNER_OPTION, {0}};

const struct verb verb_put = {
    .name = "put",
    .arguments = "IMAGE SRC PATH",
    .summary = "Add or replace a file or folder in an image",
    .details = "Needs no mount. SRC is a file, a folder, or - for standard input. A file becomes\n"
               "PATH, or goes into it if that is a directory. A folder becomes PATH, and merges\n"
               "with a directory that is there: files of the same name are replaced, and nothing\n"
               "else is deleted. If SRC does not fit, the image stays as it was.\n",
    .example = "rbstfs put vault.img report.pdf reports/2026.pdf\n"
               "rbstfs put vault.img ~/photos photos --owner 0:0\n"
               "pg_dump db | rbstfs put vault.img - db.sql --passfile secret.txt",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
