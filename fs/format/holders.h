/*
 * The set of those who can open an image, and its bytes in a header: a key list that looks the same
 * however many there are, and a sealed roster of their labels. See "Keyholders" in docs/format.md.
 */
#ifndef FS_FORMAT_HOLDERS_H
#define FS_FORMAT_HOLDERS_H

#include "crypto/master.h"
#include "fs/util/report.h"

enum {
    HOLDERS_MAX = 32,
    HOLDER_LABEL_MAX = 80,
    KEY_LIST_BYTES = HOLDERS_MAX * CRYPTO_WRAPPED_SIZE,
    ROSTER_BYTES = HOLDERS_MAX * (1 + HOLDER_LABEL_MAX),
    HOLDERS_BYTES = KEY_LIST_BYTES + CRYPTO_TAG_SIZE + ROSTER_BYTES,
};

/* All holders of an image share a salt and a cost, so equal secrets give equal wrapped keys. */
struct holder {
    uint8_t wrapped[CRYPTO_WRAPPED_SIZE];
    char label[HOLDER_LABEL_MAX + 1];
};

/* In order of label. No two have one label, or one wrapped key. All zero is the empty set. */
struct holders {
    size_t count;
    struct holder all[HOLDERS_MAX];
};

/* These two return NULL if there is none. */
const struct holder *holders_find_label(const struct holders *holders, const char *label);
const struct holder *holders_find_wrapped(const struct holders *holders,
                                          const uint8_t wrapped[CRYPTO_WRAPPED_SIZE]);

/* Whether one more can have this label: -EEXIST or -ENOSPC, with the cause. */
int holders_check_room(const struct holders *holders, const char *label, struct cause *cause);
/* Fails in the same way, and with -EEXIST if the wrapped key is already a holder's. */
int holders_add(struct holders *holders, const struct holder *holder, struct cause *cause);
/* `holder` points into the set. */
void holders_remove(struct holders *holders, const struct holder *holder);

void holders_encode(struct keys *keys, const struct holders *holders, uint8_t out[HOLDERS_BYTES]);
/* -ERR_DAMAGED unless the bytes are just what holders_encode gives for some set. */
int holders_decode(struct keys *keys, const uint8_t bytes[HOLDERS_BYTES], struct holders *holders);

#endif
