#include "fs/cli/cli.h"
#include "fs/transfer/transfer.h"
#include "fs/transfer/tree/file_tree.h"

#include <errno.h>

enum { BLOCK_BYTES = 1 << 20 };

static int print_file(struct file_tree *tree)
{
    AUTO_FREE uint8_t *block = malloc(BLOCK_BYTES);
    if (!block)
        return -ENOMEM;
    uint64_t size = tree->file.stat.st_size;
    for (uint64_t at = 0; at < size && !ferror(stdout); at += BLOCK_BYTES) {
        size_t length = min_u64(BLOCK_BYTES, size - at);
        TRY(file_tree_read(tree, block, length, at));
        fwrite(block, 1, length, stdout);
    }
    return 0;
}

static int run(struct cli *cli)
{
    AUTO_IMAGE struct image *image = NULL;
    AUTO_READER struct volume *volume = NULL;
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    char name[NAME_BYTES_MAX + 1];
    TRY(cli_open(cli, cli->arguments[0], IMAGE_READ, &image));
    TRY(volume_open(&image->medium, &READ_VOLUME_OPTIONS, &volume, &cli->cause));
    TRY(file_tree_from_path(volume, cli->arguments[1], true, &tree, name, &cli->cause));
    if (!name[0])
        return file_tree_blame(tree, -EISDIR, NULL, &cli->cause);
    if (!S_ISREG(tree->file.stat.st_mode))
        return file_tree_blame(tree, -EINVAL, "not a regular file", &cli->cause);
    int error = print_file(tree);
    return error < 0 ? file_tree_blame(tree, error, NULL, &cli->cause) : STATUS_OK;
}

static const struct verb_option options[] = {OFFSET_OPTION, {0}};

const struct verb verb_cat = {
    .name = "cat",
    .arguments = "IMAGE PATH",
    .summary = "Write a file of an image to standard output",
    .details = "Needs no mount. Symlinks are followed for as long as they stay in the volume.\n",
    .example = "rbstfs cat vault.img notes/today.txt",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
