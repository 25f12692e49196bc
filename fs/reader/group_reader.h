/* Consecutive groups and their tables, read in a few large requests while the caller works. */
#ifndef FS_READER_GROUP_READER_H
#define FS_READER_GROUP_READER_H

#include "fs/store/store.h"

#include <pthread.h>

struct tract {
    const struct medium *medium;
    uint64_t room; /* groups */
    uint64_t first;
    uint64_t end;
    uint8_t *groups; /* NULL if only tables are read */
    uint8_t *tables;
    pthread_t thread;
    bool reading;
    int result;
};

int tract_open(struct tract *tract, const struct medium *medium, bool tables_only);
/* Starts to read as many groups as there is room for, from `first` on. There may be none. */
void tract_start(struct tract *tract, uint64_t first);
/* Waits for the read, and returns its result. */
int tract_finish(struct tract *tract);
void tract_close(struct tract *tract);

const uint8_t *tract_group(const struct tract *tract, uint64_t group);
/* Copies out all table_pages pages of a group's table, one after another. */
void tract_table(const struct tract *tract, uint64_t group, uint8_t *out);

/* One transfer of consecutive pages. */
int medium_read(const struct medium *medium, uint64_t page, uint32_t pages, uint8_t *data);

#endif
