#include "fs/cli/output/interruption.h"
#include "fs/cli/packing.h"
#include "fs/library/location.h"
#include "fs/transfer/pack/removal.h"
#include "fs/transfer/transfer.h"

typedef VECTOR(struct location) location_vector;

static void locations_free(location_vector *locations)
{
    for (size_t i = 0; i < locations->count; i++)
        location_release(&locations->items[i]);
    vector_free(locations);
}

static int find(struct cli *cli, struct volume *volume, const char *path, struct location *at)
{
    int error = location_find(volume, path, at);
    if (error < 0 || !at->type)
        return cause_at(&cli->cause, error ? error : -ENOENT, path, NULL);
    if (!at->name[0])
        return cause_at(&cli->cause, -EINVAL, path, "the root, '.' and '..' cannot be removed");
    if (S_ISDIR(at->type) && !cli_option(cli, "recursive"))
        return cause_at(&cli->cause, -EISDIR, path,
                        "it is a directory; -r removes it with all that it holds");
    return 0;
}

/* Every path is found before any is removed. */
static int remove_all(struct cli *cli, struct volume *volume)
{
    const char *const *paths = cli->arguments + 1;
    CLEANUP(locations_free) location_vector locations = {0};
    for (size_t i = 0; paths[i]; i++) {
        TRY(vector_push(&locations, (struct location){0}));
        TRY(find(cli, volume, paths[i], &locations.items[i]));
    }
    for (size_t i = 0; i < locations.count; i++) {
        const struct location *at = &locations.items[i];
        int error = remove_tree(volume, at->directory.inode, at->name);
        if (error < 0 && error != -ENOENT) { /* an earlier path may have held this one */
            TRY(import_finish(volume, &cli->cause));
            return cause_at(&cli->cause, error, paths[i], NULL);
        }
    }
    return 0;
}

static int run(struct cli *cli)
{
    AUTO_IMAGE struct image *image = NULL;
    TRY(cli_open(cli, cli->arguments[0], IMAGE_WRITE, &image));
    struct volume *volume;
    TRY(volume_open(&image->medium, &PACK_VOLUME_OPTIONS, &volume, &cli->cause));
    CLEANUP(interruption_end)
    struct interruption interruption = {cli, cli->arguments[0],
                                        "some of the names may be gone, and not yet erased"};
    interruption_watch(&interruption);
    return cli_close_volume(cli, volume, remove_all(cli, volume));
}

static const struct verb_option options[] = {
    {"recursive", NULL, "remove directories, with all that they hold", 'r'},
    {0},
};

const struct verb verb_rm = {
    .name = "rm",
    .arguments = "IMAGE PATH...",
    .summary = "Remove files from an image, and leave no trace of them",
    .details = "Needs no mount. If any PATH is missing, nothing is removed. A symlink is itself\n"
               "removed. The image ends as if it had never held them.\n",
    .example = "rbstfs rm vault.img notes/today.txt\n"
               "rbstfs rm vault.img -r drafts old-mail",
    .options = options,
    .secrets = TAKES_SECRET,
    .run = run,
};
