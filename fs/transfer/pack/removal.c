#include "fs/transfer/pack/removal.h"

#include "fs/library/location.h"
#include "fs/transfer/tree/file_tree.h"

struct removal {
    struct volume *volume;
    struct file_tree *tree;
};

static int removal_file(void *context, const char *name)
{
    struct removal *removal = context;
    return volume_unlink(removal->volume, file_tree_directory(removal->tree), name);
}

static int removal_leave(void *context, const char *name)
{
    struct removal *removal = context;
    return name ? volume_rmdir(removal->volume, file_tree_directory(removal->tree), name) : 0;
}

int remove_contents(struct volume *volume, struct inode *directory)
{
    static const struct tree_visitor visitor = {.file = removal_file, .leave = removal_leave};
    CLEANUP(file_tree_free_at) struct file_tree *tree = NULL;
    TRY(file_tree_from_volume(volume, directory, "", &tree));
    return file_tree_walk(tree, &visitor, &(struct removal){volume, tree}, NULL);
}

int remove_tree(struct volume *volume, struct inode *directory, const char *name)
{
    AUTO_HOLD struct hold file = {0};
    TRY(hold_name(volume, directory, name, &file));
    if (!S_ISDIR(hold_type(&file)))
        return volume_unlink(volume, directory, name);
    TRY(remove_contents(volume, file.inode));
    return volume_rmdir(volume, directory, name);
}
