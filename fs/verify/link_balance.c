#include "fs/verify/link_balance.h"

#include "fs/reader/link_map.h"
#include "fs/util/cleanup.h"

#include <sys/stat.h>

enum { FACT_HEAD_BYTES = 1 + 2 + CRYPTO_ID_SIZE };

int link_balance_open(struct link_balance *balance)
{
    *balance = (struct link_balance){0};
    uint8_t key[CRYPTO_KEY_SIZE];
    TRY(crypto_random(key, sizeof key));
    return keys_derive(key, &balance->keys);
}

void link_balance_close(struct link_balance *balance)
{
    keys_free(balance->keys);
}

/* Adds or takes away the hash of one fact about an id: its leader for LINK_NAME, and otherwise its
 * directory, name and type. */
static void post(struct link_balance *balance, int sign, enum link_role role,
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
    crypto_path_id(balance->keys, entry->id.bytes, fact, size, hash);
    for (size_t i = 0; i < 2; i++)
        balance->sum[i] += (uint64_t)sign * load_uint(hash + 8 * i, 8);
}

void link_balance_expect(struct link_balance *balance, const struct link_entry *entry,
                         uint32_t mode)
{
    post(balance, +1, entry->role, entry, mode & S_IFMT);
}

static enum problem enter_member(struct link_balance *balance, const struct link_entry *entry)
{
    post(balance, -1, LINK_MEMBER, entry, balance->type);
    post(balance, +1, LINK_NAME, entry, 0);
    if (!balance->names || path_id_compare(&entry->leader, &balance->leader) != 0)
        return PROBLEM_LINK_GROUP;
    bool first = balance->members++ == 0;
    return first && path_id_compare(&entry->id, &entry->leader) != 0 ? PROBLEM_LINK_LEADER
                                                                     : PROBLEM_NONE;
}

enum problem link_balance_enter(struct link_balance *balance, const struct link_entry *entry)
{
    if (entry && entry->role == LINK_MEMBER)
        return enter_member(balance, entry);
    enum problem problem = balance->members == balance->names ? PROBLEM_NONE : PROBLEM_LINK_GROUP;
    balance->members = balance->names = 0;
    if (entry && entry->role == LINK_GROUP) {
        balance->leader = entry->leader;
        balance->type = entry->record.mode & S_IFMT;
        balance->names = entry->names;
    } else if (entry) {
        post(balance, -1, entry->role, entry, entry->role == LINK_DIRECTORY ? S_IFDIR : 0);
    }
    return problem;
}

bool link_balance_is_zero(const struct link_balance *balance)
{
    return !balance->sum[0] && !balance->sum[1];
}
