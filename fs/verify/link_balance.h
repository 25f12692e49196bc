/*
 * Checks in constant memory that the link tree describes exactly the stubs in the directories.
 *
 * Every fact about a link is stated twice: by a directory and by the link tree, or by two entries
 * of that tree. One statement adds a hash of the fact to a 128-bit balance, and the other takes it
 * away. The hash has a fresh random key, so not even the image's owner can make false books
 * balance.
 */
#ifndef FS_VERIFY_LINK_BALANCE_H
#define FS_VERIFY_LINK_BALANCE_H

#include "fs/format/record.h"
#include "fs/reader/problem.h"

struct link_ledger {
    struct keys *keys;
    uint64_t balance[2];

    /* The group whose members are being read. */
    struct path_id leader;
    uint32_t type;
    uint32_t names;
    uint64_t members;
};

int link_ledger_open(struct link_ledger *ledger);
void link_ledger_close(struct link_ledger *ledger);

/* Enters what a directory says: the member entry for a stub of this mode, or the directory entry
 * for a subdirectory with stubs below it. The leader is not needed. */
void link_ledger_expect(struct link_ledger *ledger, const struct link_entry *entry, uint32_t mode);
/* Enters the link tree's entries in order, and then NULL. Returns what is wrong with the group that
 * this entry belongs to or ends. */
enum problem link_ledger_enter(struct link_ledger *ledger, const struct link_entry *entry);
bool link_ledger_balances(const struct link_ledger *ledger);

#endif
