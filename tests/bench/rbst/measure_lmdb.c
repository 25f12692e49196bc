/* Measures LMDB on the keys that measure.c uses for its first tree, and prints name=value. */
#include "tests/bench/rbst/keys.h"

#include <err.h>
#include <lmdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* What LMDB adds to a page, and to each entry in it: a node header and an offset. */
enum { PAGE_HEADER = 16, ENTRY_OVERHEAD = 10 };

struct database {
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi dbi;
};

static void check(int error)
{
    if (error)
        errx(1, "%s", mdb_strerror(error));
}

static void database_open(struct database *db, const char *path, size_t keys, unsigned flags)
{
    check(mdb_env_create(&db->env));
    check(mdb_env_set_mapsize(db->env, ((keys >> 14) + 16) << 20));
    check(mdb_env_open(db->env, path, flags | MDB_NOSYNC, 0600));
}

static void begin(struct database *db, unsigned flags)
{
    check(mdb_txn_begin(db->env, NULL, flags, &db->txn));
    check(mdb_dbi_open(db->txn, NULL, 0, &db->dbi));
}

static void put(struct database *db, uint64_t *key)
{
    MDB_val bytes = {sizeof *key, key}, value = bytes;

    check(mdb_put(db->txn, db->dbi, &bytes, &value, MDB_NOOVERWRITE));
}

static void look_up(void *context, uint64_t *key)
{
    struct database *db = context;
    MDB_val value;

    check(mdb_get(db->txn, db->dbi, &(MDB_val){sizeof *key, key}, &value));
}

/* In random order. A B-tree's fill depends on its history, and sorted input would fill it. */
static void load(const char *path, struct keys *keys)
{
    struct database db;

    database_open(&db, path, keys->count, MDB_WRITEMAP);
    begin(&db, 0);
    for (size_t left = keys->count; left; left--) {
        uint64_t *chosen = &keys->at[random_next(&keys->random) % left], key = *chosen;

        *chosen = keys->at[left - 1];
        keys->at[left - 1] = key;
        put(&db, &key);
    }
    check(mdb_txn_commit(db.txn));
    mdb_env_close(db.env);
}

static uint64_t bytes_written(void)
{
    FILE *file = fopen("/proc/self/io", "re");
    char text[512] = "";

    if (!file || !fread(text, 1, sizeof text - 1, file))
        err(2, "/proc/self/io");
    fclose(file);

    const char *line = strstr(text, "wchar:");
    if (!line)
        errx(2, "/proc/self/io does not count written bytes");
    return strtoull(line + strlen("wchar:"), NULL, 10);
}

/* A transaction for each update. The part of the meta page that it writes counts as a page. */
static double pages_per_update(struct database *db, struct keys *keys, size_t updates,
                               size_t page_size)
{
    uint64_t pages = 0, written = bytes_written(), *key = NULL;

    for (size_t i = 0; i < updates; i++) {
        begin(db, 0);
        if (i % 2) {
            *key = keys_fresh(keys);
            put(db, key);
        } else {
            key = keys_pick(keys);
            check(mdb_del(db->txn, db->dbi, &(MDB_val){sizeof *key, key}, NULL));
        }
        check(mdb_txn_commit(db->txn));

        uint64_t now = bytes_written();
        pages += (now - written + page_size - 1) / page_size;
        written = now;
    }
    return (double)pages / (double)updates;
}

int main(int argc, char **argv)
{
    struct database db;
    struct keys keys;
    MDB_stat stat;

    if (argc != 4)
        errx(2, "usage: measure_lmdb EMPTY-DIRECTORY KEYS UPDATES");
    size_t updates = parse_number(argv[3], 1, UINT32_MAX);
    keys_create(&keys, parse_number(argv[2], 1, UINT32_MAX), 1);
    load(argv[1], &keys);

    database_open(&db, argv[1], keys.count, 0);
    begin(&db, MDB_RDONLY);
    check(mdb_stat(db.txn, db.dbi, &stat));
    for (size_t i = 0; i < keys.count; i += 16) /* maps the pages before the clock starts */
        look_up(&db, &keys.at[i]);
    double lookup_ns = keys_time_lookups(&keys, look_up, &db);
    mdb_txn_abort(db.txn);

    double used = (double)keys.count * (2 * sizeof *keys.at + ENTRY_OVERHEAD);
    double room = (double)stat.ms_leaf_pages * (stat.ms_psize - PAGE_HEADER);
    double writes = pages_per_update(&db, &keys, updates, stat.ms_psize);
    printf("load=%.4f depth=%u lookup_ns=%.0f writes=%.4g\n", used / room, stat.ms_depth, lookup_ns,
           writes);
    mdb_env_close(db.env);
    free(keys.at);
    return 0;
}
