#include "fs/transfer/tree/linked_files.h"

#include "fs/transfer/tree/file_tree.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static uint64_t hash_number(ino_t number)
{
    return (number * UINT64_C(0x9e3779b97f4a7c15)) >> 24;
}

static uint64_t hash_linked_file(const struct hash_link *link)
{
    return hash_number(CONTAINER_OF(link, struct linked_file, link)->number);
}

static void free_linked_file(struct hash_link *link)
{
    free(CONTAINER_OF(link, struct linked_file, link));
}

int linked_files_init(struct hash_table *links)
{
    return hash_init(links, hash_linked_file);
}

void linked_files_free(struct hash_table *links)
{
    hash_free(links, free_linked_file);
}

struct linked_file *linked_files_find(const struct hash_table *links, const struct stat *file)
{
    struct hash_link *link = hash_chain(links, hash_number(file->st_ino));
    for (; link; link = link->next) {
        struct linked_file *linked = CONTAINER_OF(link, struct linked_file, link);
        if (linked->number == file->st_ino && linked->device == file->st_dev)
            return linked;
    }
    return NULL;
}

bool linked_file_is_unchanged(const struct linked_file *linked, const struct stat *file)
{
    return linked->type == (file->st_mode & S_IFMT) && linked->size == file->st_size &&
           times_equal(linked->modified, file->st_mtim);
}

int linked_files_add(struct hash_table *links, const struct stat *file, struct inode *copy,
                     const char *path)
{
    struct linked_file *linked = malloc(sizeof *linked + strlen(path) + 1);
    if (!linked)
        return -ENOMEM;
    *linked = (struct linked_file){.device = file->st_dev,
                                   .number = file->st_ino,
                                   .type = file->st_mode & S_IFMT,
                                   .size = file->st_size,
                                   .modified = file->st_mtim,
                                   .unmet = file->st_nlink - 1,
                                   .copy = copy};
    memcpy(linked->path, path, strlen(path) + 1);
    hash_insert(links, &linked->link);
    return 0;
}

void linked_files_meet(struct hash_table *links, struct linked_file *linked)
{
    if (--linked->unmet)
        return;
    hash_remove(links, &linked->link);
    free(linked);
}
