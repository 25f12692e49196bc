/*
 * Checks in constant memory that the link tree describes exactly the stubs in the directories.
 *
 * Every fact about a link is stated twice: by a directory and by the link tree, or by two entries
 * of that tree. One statement adds a hash of the fact to a 128-bit balance, and the other takes it
 * away. The hash has a fresh random key, so not even the image's owner can make a
 * mismatch cancel out.
 */
#ifndef FS_VERIFY_LINK_BALANCE_H
#define FS_VERIFY_LINK_BALANCE_H

#include "fs/format/record.h"
#include "fs/reader/problem.h"

struct link_balance {
    struct keys *keys;
    uint64_t sum[2];

    /* The group whose members are being read. */
    struct path_id leader;
    uint32_t type;
    uint32_t names;
    uint64_t members;
};

int link_balance_open(struct link_balance *balance);
void link_balance_close(struct link_balance *balance);

/* Enters what a directory says: the member entry for a stub of this mode, or the directory entry
 * for a subdirectory with stubs below it. The leader is not needed. */
void link_balance_expect(struct link_balance *balance, const struct link_entry *entry,
                         uint32_t mode);
/* Enters the link tree's entries in order, and then NULL. Returns what is wrong with the group that
 * this entry belongs to or ends. */
enum problem link_balance_enter(struct link_balance *balance, const struct link_entry *entry);
bool link_balance_is_zero(const struct link_balance *balance);

#endif
