#include "fs/verify/link_balance.h"

#include "fs/reader/link_map.h"
#include "fs/util/cleanup.h"

#include <sys/stat.h>

enum { FACT_HEAD_BYTES = 1 + 2 + CRYPTO_ID_SIZE };

int link_ledger_open(struct link_ledger *ledger)
{
    *ledger = (struct link_ledger){0};
    uint8_t key[CRYPTO_KEY_SIZE];
    TRY(crypto_random(key, sizeof key));
    return keys_derive(key, &ledger->keys);
}

void link_ledger_close(struct link_ledger *ledger)
{
    keys_free(ledger->keys);
}

/* The fact is an id's leader for LINK_NAME, and otherwise its place and type. */
static void post(struct link_ledger *ledger, int sign, enum link_role role,
                 const struct link_entry *entry, uint32_t type)
{
    uint8_t fact[FACT_HEAD_BYTES + NAME_BYTES_MAX] = {(uint8_t)role};
    size_t size = FACT_HEAD_BYTES;
    store_uint(fact + 1, type, 2);
    memcpy(fact + 3, role == LINK_NAME ? &entry->leader : &entry->parent, CRYPTO_ID_SIZE);
    if (role != LINK_NAME) {
        memcpy(fact + size, entry->name.data, entry->name.size);
        size += entry->name.size;
    }
    uint8_t hash[CRYPTO_ID_SIZE];
    crypto_path_id(ledger->keys, entry->id.bytes, fact, size, hash);
    for (size_t i = 0; i < 2; i++)
        ledger->balance[i] += (uint64_t)sign * load_uint(hash + 8 * i, 8);
}

void link_ledger_expect(struct link_ledger *ledger, const struct link_entry *entry, uint32_t mode)
{
    post(ledger, +1, entry->role, entry, mode & S_IFMT);
}

static enum problem enter_member(struct link_ledger *ledger, const struct link_entry *entry)
{
    post(ledger, -1, LINK_MEMBER, entry, ledger->type);
    post(ledger, +1, LINK_NAME, entry, 0);
    if (!ledger->names || path_id_compare(&entry->leader, &ledger->leader) != 0)
        return PROBLEM_LINK_GROUP;
    bool first = ledger->members++ == 0;
    return first && path_id_compare(&entry->id, &entry->leader) != 0 ? PROBLEM_LINK_LEADER
                                                                     : PROBLEM_NONE;
}

enum problem link_ledger_enter(struct link_ledger *ledger, const struct link_entry *entry)
{
    if (entry && entry->role == LINK_MEMBER)
        return enter_member(ledger, entry);
    enum problem problem = ledger->members == ledger->names ? PROBLEM_NONE : PROBLEM_LINK_GROUP;
    ledger->members = ledger->names = 0;
    if (entry && entry->role == LINK_GROUP) {
        ledger->leader = entry->leader;
        ledger->type = entry->record.mode & S_IFMT;
        ledger->names = entry->names;
    } else if (entry) {
        post(ledger, -1, entry->role, entry, entry->role == LINK_DIRECTORY ? S_IFDIR : 0);
    }
    return problem;
}

bool link_ledger_balances(const struct link_ledger *ledger)
{
    return !ledger->balance[0] && !ledger->balance[1];
}
