/* What the messages of a replication hold. No I/O. Every decoder fails with -EPROTO. */
#ifndef FS_REPLICA_MESSAGE_H
#define FS_REPLICA_MESSAGE_H

#include "fs/device/device.h"
#include "fs/format/header.h"
#include "fs/util/bytes.h"

enum message_type {
    /* Requests to a side. */
    ASK_DIGESTS = 'd', /* an extent list; the answer has a digest for each page */
    ASK_SUMMARY = 's', /* an extent list; one digest of them all */
    ASK_READ = 'r',    /* an extent list; the same with its contents */
    ASK_BEGIN = 'b',   /* the source's handshake; a comparison */
    ASK_WRITE = 'w',   /* an extent list with its contents; no answer */
    ASK_END = 'e',     /* nothing; the number of bytes that the side has read */
    /* Only to a side that has shown that it knows them. */
    ASK_DRY_RUN = 'n', /* as ASK_BEGIN, but the target is to stay as it is */
    ASK_STATUS = 'i',  /* nothing; the side's status */
    ASK_CHECK = 'c',   /* an extent list; the damage in it, or nothing if the side cannot tell */
    /* From a side. */
    TELL_ANSWER = 'A',
    TELL_PROGRESS = 'P', /* a percentage, before the answer to ASK_END */
    TELL_FAILURE = 'F',  /* its last message */
};

/* A side shows that by sending this as progress after its first answer. Release 1.1.0 skips it. */
enum { PROGRESS_EXTENDED = 255 };

#define CHANGED_MEANWHILE "the image is in use: another writer changed it meanwhile"
#define ANOTHER_FINAL "it holds a final image, and the source is not that image"

/* How the pages to send are to be found. */
enum comparison {
    COMPARE_TABLES,  /* the target has this volume and layout, so its tables may tell */
    COMPARE_PAGES,   /* it has some of the pages */
    COMPARE_NOTHING, /* it has none */
};

enum {
    DIGEST_BYTES = 16,
    LIST_PAGES = 2048,
    EXTENT_BYTES = 12,
    LIST_BYTES_MAX = LIST_PAGES * EXTENT_BYTES + 4, /* encoded, with no contents */
    MESSAGE_BYTES_MAX = LIST_PAGES * PAGE_BYTES + LIST_BYTES_MAX,
};

/* Room for any message, aligned to a page, to be given to free. NULL if there is none. */
uint8_t *message_alloc(void);

/* Up to LIST_PAGES pages, as ascending extents. All zero is empty. */
struct extent_list {
    uint32_t pages;
    uint32_t count;
    struct extent extents[LIST_PAGES];
};

static inline void extent_list_clear(struct extent_list *list)
{
    list->pages = list->count = 0;
}

/* Adds a page above all that it has. The list must not be full. */
void extent_list_add(struct extent_list *list, uint64_t page);
/* Points the extents at consecutive parts of `contents`. */
void extent_list_place(struct extent_list *list, uint8_t *contents);
/* The contents of a page in a list that has been placed, or NULL if it is not in the list. */
const uint8_t *extent_list_find(const struct extent_list *list, uint64_t page);

/* An extent list is encoded after its contents, if it has them, so that those stay aligned. This
 * writes the part after the contents, and returns its size. */
size_t extent_list_encode(const struct extent_list *list, uint8_t *out);
/* Accepts only pages from `first` to before `end`. With contents, the extents point into `data`. */
int extent_list_decode(struct extent_list *list, uint8_t *data, size_t size, bool has_contents,
                       uint64_t first, uint64_t end);

/* What a target must know of the source before any other page. */
struct handshake {
    struct header header;
    uint8_t ends[2][PAGE_BYTES];      /* the first and the last page, of which one may be damaged */
    uint8_t filler[CRYPTO_HASH_SIZE]; /* as reformat_hash_filler gives it, or else zeros */
};

void handshake_encode(const struct handshake *handshake, struct buffer *out);
int handshake_decode(struct handshake *handshake, const uint8_t *data, size_t size);

struct side_status {
    bool holds_volume; /* a whole image of the source's volume */
    bool is_final;
    uint64_t modified; /* when its file was last written, in nanoseconds; 0 if unknown */
};

enum { STATUS_BYTES = 9 };
void status_encode(const struct side_status *status, uint8_t out[STATUS_BYTES]);
struct side_status status_decode(const uint8_t data[STATUS_BYTES]);

/* The damaged pages among some that were checked. All zero is none. */
struct damage {
    uint64_t pages;
    uint64_t first;
};

/* Pages are added in ascending order. */
static inline void damage_add(struct damage *damage, uint64_t page)
{
    if (damage->pages++ == 0)
        damage->first = page;
}

enum { DAMAGE_BYTES = 16 };
void damage_encode(const struct damage *damage, uint8_t out[DAMAGE_BYTES]);
struct damage damage_decode(const uint8_t data[DAMAGE_BYTES]);

/* A failure is one of a few kinds, whose numbers are the same on any machine, and a cause. */
void failure_encode(int error, const struct cause *cause, struct buffer *out);
/* Returns the error. */
int failure_decode(const uint8_t *data, size_t size, struct cause *cause);

#endif
