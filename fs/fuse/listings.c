/*
 * Reading directories. A position in a directory is a name, but the kernel has only 64 bits for
 * one. So an open directory logs the names that it returns, and an offset points into that log.
 * Reading on is a range search from the name there, which is right whatever has changed since.
 * An unchanged directory always gives the same log, so an offset also holds in another handle.
 */
#include "fs/fuse/request.h"

#include "fs/format/record.h"
#include "fs/util/cleanup.h"
#include "fs/util/hash.h"

#include <errno.h>
#include <string.h>

/* The offsets after "." and "..", and of the start of the log. */
enum { AFTER_DOT = 1, AFTER_DOTS = 2, LOG_OFFSET = 3 };

/* A rewind drops a log that has grown beyond this. */
#define LOG_BYTES_KEPT ((size_t)16 << 20)

struct listing {
    struct list link;
    struct buffer log; /* names, each with its NUL */
    size_t last;       /* where the last of them starts */
};

/* One reply in the making. */
struct page {
    fuse_req_t request;
    struct listing *listing;
    bool plus;
    char *data;
    size_t size;
    size_t used;
    size_t next; /* where the log has the next name, if this part has been read before */
};

static void on_opendir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    struct listing *listing = calloc(1, sizeof *listing);
    if (!listing) {
        reply_status(request, -ENOMEM);
        return;
    }
    list_append(&server_of(request)->listings, &listing->link);
    file->fh = (uintptr_t)listing;
    fuse_reply_open(request, file);
}

static void listing_free(struct listing *listing)
{
    list_remove(&listing->link);
    buffer_free(&listing->log);
    free(listing);
}

static void on_releasedir(fuse_req_t request, fuse_ino_t id, struct fuse_file_info *file)
{
    (void)id;
    listing_free((struct listing *)(uintptr_t)file->fh);
    reply_status(request, 0);
}

void listings_free(struct server *server)
{
    while (!list_is_empty(&server->listings))
        listing_free(CONTAINER_OF(server->listings.next, struct listing, link));
}

/* Returns whether the entry fits. */
static bool add(struct page *page, const struct listed *listed, off_t offset)
{
    char *at = page->data + page->used;
    size_t room = page->size - page->used;
    struct fuse_entry_param entry = entry_of(listed->inode, &listed->stat);
    size_t size =
        page->plus ? fuse_add_direntry_plus(page->request, at, room, listed->name, &entry, offset)
                   : fuse_add_direntry(page->request, at, room, listed->name, &entry.attr, offset);
    page->used += size <= room ? size : 0;
    return size <= room;
}

static int log_name(struct listing *listing, const char *name)
{
    size_t start = listing->log.size;
    listing->log.failed = false;
    write_bytes(&listing->log, name, strlen(name) + 1);
    TRY(write_end(&listing->log));
    listing->last = start;
    return 0;
}

/* Lists what follows the name at `position` in the log, or everything if the log ends before. */
static int list_after(struct page *page, struct inode *directory, size_t position,
                      volume_visit *visit)
{
    /* No name has a NUL, so the least string after a name is that name and the byte 1. */
    char from[NAME_BYTES_MAX + 2] = "";
    if (position < page->listing->log.size)
        *stpcpy(from, (char *)page->listing->log.data + position) = 1;
    return volume_list(volume_of(page->request), directory, from, visit, page);
}

static int log_up_to_next(void *context, const struct listed *listed)
{
    const struct page *page = context;
    TRY(log_name(page->listing, listed->name));
    return page->listing->log.size > page->next ? LIST_STOP : LIST_NEXT;
}

static int add_listed(void *context, const struct listed *listed)
{
    struct page *page = context;
    struct buffer *log = &page->listing->log;
    size_t size = strlen(listed->name) + 1;
    if (page->next >= log->size || strcmp((char *)log->data + page->next, listed->name) != 0) {
        page->next = log->size;
        TRY(log_name(page->listing, listed->name));
    }
    /* An entry with the number 0 would be skipped by the C library. */
    struct listed entry = *listed;
    if (!entry.inode)
        entry.stat.st_ino = UINT32_MAX;
    if (!add(page, &entry, (off_t)(LOG_OFFSET + page->next)))
        return LIST_STOP;
    page->next += size;
    return page->plus && entry.inode ? LIST_HOLD : LIST_NEXT;
}

static bool add_dots(struct page *page, struct inode *directory, off_t offset)
{
    struct volume *volume = volume_of(page->request);
    struct listed dot = {.name = "."};
    volume_stat(volume, directory, &dot.stat);
    if (offset < AFTER_DOT && !add(page, &dot, AFTER_DOT))
        return false;
    dot.name = "..";
    dot.stat.st_ino = volume_parent_number(volume, directory);
    return add(page, &dot, AFTER_DOTS);
}

static int fill(struct page *page, struct inode *directory, off_t offset)
{
    struct buffer *log = &page->listing->log;
    if (offset == 0 && log->size > LOG_BYTES_KEPT)
        buffer_free(log);
    if (offset < AFTER_DOTS && !add_dots(page, directory, offset))
        return 0;
    if (offset < LOG_OFFSET)
        return list_after(page, directory, SIZE_MAX, add_listed);

    size_t position = page->next = (size_t)(offset - LOG_OFFSET);
    if (position >= log->size)
        TRY(list_after(page, directory, page->listing->last, log_up_to_next));
    if (position >= log->size)
        return 0;
    page->next += strlen((char *)log->data + position) + 1;
    return list_after(page, directory, position, add_listed);
}

static void read_page(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                      const struct fuse_file_info *file, bool plus)
{
    struct page page = {request, (struct listing *)(uintptr_t)file->fh, plus,
                        reply_space(request, size), size};
    if (!page.data)
        return;
    /* What comes before an error is delivered; the next request will meet the error first. */
    int result = fill(&page, inode_of(request, id), offset);
    if (result < 0 && page.used == 0)
        reply_status(request, result);
    else
        fuse_reply_buf(request, page.data, page.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    read_page(request, id, size, offset, file, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t id, size_t size, off_t offset,
                           struct fuse_file_info *file)
{
    read_page(request, id, size, offset, file, true);
}

void listings_register(struct fuse_lowlevel_ops *table)
{
    table->opendir = on_opendir;
    table->releasedir = on_releasedir;
    table->readdir = on_readdir;
    table->readdirplus = on_readdirplus;
}
