#include "fs/library/temporary.h"

enum { BLOCK_BYTES = 1 << 20 };

int temporary_create(struct volume *volume, const struct stat *attributes,
                     struct temporary *temporary)
{
    const struct new_file file = {
        .mode = S_IFREG | (attributes->st_mode & ALLPERMS),
        .uid = attributes->st_uid,
        .gid = attributes->st_gid,
    };
    struct inode *inode;
    TRY(volume_create(volume, volume_root(volume), NULL, &file, &inode));
    int error = volume_file_open(volume, inode);
    volume_forget(volume, inode, 1);
    TRY(error);
    *temporary = (struct temporary){volume, inode};

    struct stat made;
    volume_stat(volume, inode, &made);
    return made.st_gid == file.gid ? 0 : volume_setattr(volume, inode, SET_GID, attributes);
}

void temporary_close(struct temporary *temporary)
{
    if (temporary->inode)
        volume_file_release(temporary->volume, TAKE(temporary->inode));
}

int temporary_append(struct temporary *temporary, const void *data, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t written =
            volume_write(temporary->volume, temporary->inode, (const uint8_t *)data + done,
                         min_u64(size - done, BLOCK_BYTES), temporary->size, false);
        if (written < 0)
            return (int)written;
        done += written;
        temporary->size += written;
    }
    return 0;
}

int temporary_append_from(struct temporary *temporary, byte_source *source, void *context)
{
    AUTO_FREE uint8_t *block = malloc(BLOCK_BYTES);
    if (!block)
        return -ENOMEM;
    for (;;) {
        ssize_t size = source(context, block, BLOCK_BYTES);
        if (size <= 0)
            return (int)size;
        TRY(temporary_append(temporary, block, (size_t)size));
    }
}
