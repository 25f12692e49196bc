/* Consecutive groups and their tables, read in a few large requests while the caller works. This
 * cannot be the cache of objects: it yields pages as they are stored, free ones included. */
#ifndef FS_READER_GROUP_READER_H
#define FS_READER_GROUP_READER_H

#include "fs/format/table.h"
#include "fs/store/store.h"

#include <pthread.h>

struct group_reader {
    const struct medium *medium;
    uint64_t capacity; /* groups */
    uint64_t first;
    uint64_t end;
    uint8_t *groups; /* NULL if only tables are read */
    uint8_t *tables;
    pthread_t thread;
    bool reading;
    int result;
};

int group_reader_open(struct group_reader *reader, const struct medium *medium, bool tables_only);
/* Starts to read as many groups as there is room for, from `first` on. There may be none. */
void group_reader_start(struct group_reader *reader, uint64_t first);
/* Waits for the read, and returns its result. */
int group_reader_finish(struct group_reader *reader);
void group_reader_close(struct group_reader *reader);

const uint8_t *group_reader_group(const struct group_reader *reader, uint64_t group);
/* Copies out all table_pages pages of a group's table, one after another. */
void group_reader_table(const struct group_reader *reader, uint64_t group, uint8_t *out);

/* One transfer of consecutive pages. */
int medium_read(const struct medium *medium, uint64_t page, uint32_t pages, uint8_t *data);
/* Reads and authenticates the table that lies in place, of whatever age it may be. */
int medium_read_table(const struct medium *medium, uint64_t group, struct table **table);

#endif
