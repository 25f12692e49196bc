#include "fs/format/holders.h"

#include "fs/util/cleanup.h"

#include <errno.h>
#include <string.h>

enum { ROSTER_ENTRY_BYTES = ROSTER_BYTES / HOLDERS_MAX, CIPHER_AT = HOLDERS_BYTES - ROSTER_BYTES };

const struct holder *holders_find_label(const struct holders *holders, const char *label)
{
    for (size_t i = 0; i < holders->count; i++) {
        if (strcmp(holders->all[i].label, label) == 0)
            return &holders->all[i];
    }
    return NULL;
}

const struct holder *holders_find_wrapped(const struct holders *holders,
                                          const uint8_t wrapped[CRYPTO_WRAPPED_SIZE])
{
    for (size_t i = 0; i < holders->count; i++) {
        if (memcmp(holders->all[i].wrapped, wrapped, CRYPTO_WRAPPED_SIZE) == 0)
            return &holders->all[i];
    }
    return NULL;
}

int holders_check_room(const struct holders *holders, const char *label, struct cause *cause)
{
    if (!*label && holders_find_label(holders, label))
        return cause_set(cause, -EEXIST, "one holder already has no label, so this one needs one");
    if (holders_find_label(holders, label))
        return cause_set(cause, -EEXIST, "a holder already has the label '%s'", label);
    if (holders->count == HOLDERS_MAX)
        return cause_set(cause, -ENOSPC, "an image can have at most %d holders", HOLDERS_MAX);
    return 0;
}

int holders_add(struct holders *holders, const struct holder *holder, struct cause *cause)
{
    TRY(holders_check_room(holders, holder->label, cause));
    if (holders_find_wrapped(holders, holder->wrapped))
        return cause_set(cause, -EEXIST, "the new secret already opens the image; choose another");
    size_t at = holders->count++;
    for (; at && strcmp(holders->all[at - 1].label, holder->label) > 0; at--)
        holders->all[at] = holders->all[at - 1];
    holders->all[at] = *holder;
    return 0;
}

void holders_remove(struct holders *holders, const struct holder *holder)
{
    holders->count--;
    for (size_t at = (size_t)(holder - holders->all); at < holders->count; at++)
        holders->all[at] = holders->all[at + 1];
}

static int compare_wrapped(const void *a, const void *b)
{
    return memcmp(a, b, CRYPTO_WRAPPED_SIZE);
}

static struct seal roster_seal(struct keys *keys, const uint8_t *key_list)
{
    return (struct seal){keys, SEAL_ROSTER, key_list, KEY_LIST_BYTES};
}

void holders_encode(struct keys *keys, const struct holders *holders, uint8_t out[HOLDERS_BYTES])
{
    /* The blanks are the filler of an image of no pages. They do not depend on the holders, so two
     * versions of a header differ in as many entries as changed, however many holders stayed. */
    crypto_filler(keys, 0, 0, out, KEY_LIST_BYTES);
    for (size_t i = 0; i < holders->count; i++)
        memcpy(out + (HOLDERS_MAX - 1 - i) * CRYPTO_WRAPPED_SIZE, holders->all[i].wrapped,
               CRYPTO_WRAPPED_SIZE);
    qsort(out, HOLDERS_MAX, CRYPTO_WRAPPED_SIZE, compare_wrapped);

    uint8_t *roster = memset(out + CIPHER_AT, 0, ROSTER_BYTES);
    for (size_t i = 0; i < HOLDERS_MAX; i++) {
        const struct holder *holder = holders_find_wrapped(holders, out + i * CRYPTO_WRAPPED_SIZE);
        if (!holder)
            continue;
        uint8_t *entry = roster + i * ROSTER_ENTRY_BYTES;
        entry[0] = 1;
        memcpy(entry + 1, holder->label, strlen(holder->label));
    }
    struct seal seal = roster_seal(keys, out);
    crypto_seal(&seal, roster, ROSTER_BYTES, roster, ROSTER_BYTES, out + KEY_LIST_BYTES);
}

int holders_decode(struct keys *keys, const uint8_t bytes[HOLDERS_BYTES], struct holders *holders)
{
    uint8_t roster[ROSTER_BYTES];
    struct seal seal = roster_seal(keys, bytes);
    TRY(crypto_unseal(&seal, bytes + KEY_LIST_BYTES, bytes + CIPHER_AT, ROSTER_BYTES, roster));
    *holders = (struct holders){0};
    for (size_t i = 0; i < HOLDERS_MAX; i++) {
        const uint8_t *entry = roster + i * ROSTER_ENTRY_BYTES;
        struct holder holder = {0};
        memcpy(holder.wrapped, bytes + i * CRYPTO_WRAPPED_SIZE, CRYPTO_WRAPPED_SIZE);
        memcpy(holder.label, entry + 1, HOLDER_LABEL_MAX);
        if (entry[0] && holders_add(holders, &holder, NULL) < 0)
            return -ERR_DAMAGED;
    }
    /* Otherwise one holder could hide another, whom no list would show, in place of a blank. */
    uint8_t again[HOLDERS_BYTES];
    holders_encode(keys, holders, again);
    return memcmp(again, bytes, HOLDERS_BYTES) == 0 ? 0 : -ERR_DAMAGED;
}
