/*
 * Proves that an image is the one representation of its contents, or says where it is not.
 *
 * It trusts nothing that it can derive. A walk from the root checks the contents against the
 * definitions and counts their objects; those are placed afresh; and then every page is read once,
 * in order, and compared with what belongs there. It writes nothing.
 */
#ifndef FS_VERIFY_VERIFY_H
#define FS_VERIFY_VERIFY_H

#include "fs/format/superblock.h"
#include "fs/format/table.h"
#include "fs/image/image.h"
#include "fs/verify/notes.h"

/* What belongs in a page. An object's pages have the number of its kind. */
enum page_use {
    USE_FILLER = 0,
    USE_HEADER = OBJECT_ROOT + 1,
    USE_SUPERBLOCK,
    USE_TABLE,
    USE_JOURNAL,
    USE_PARITY, /* or hashes */
    PAGE_USES
};

/* Any of these may be NULL. A negative result ends the verification. */
struct verify_observer {
    /* Is told of every page of the image once. */
    void (*pages)(void *context, enum page_use use, uint64_t page, uint64_t pages);
    /* Is shown where each object that is reached or readable belongs, and how often the root
     * reaches it, before any of its pages is found wrong. */
    int (*object)(void *context, uint64_t group, const struct placed *object, uint64_t uses);
    /* Is shown each page that is wrong, with its right bytes, or NULL if they cannot be derived.
     * Where damage hides objects, that is wrong for what is left, and may be no finding. */
    int (*wrong)(void *context, enum problem problem, uint64_t page, const uint8_t *right);
    void *context;
};

struct verify_options {
    size_t memory;              /* for counting objects; 0 for the default */
    const uint8_t *expect_root; /* LABEL_SIZE bytes, or NULL */
    bool strict;                /* a note is a problem, unless `keep` allows it */
    unsigned keep;              /* KEEP_ bits of fs/format/plain.h */
    const struct progress *progress;
    struct verify_observer observer;

    /* For a repair. What the fallback has of a damaged object is then taken as its right bytes. */
    struct fallback *fallback;
    /* The tables are known to list nothing that was deleted, so the fallback is also asked for
     * objects that the walk does not reach. */
    bool tables_are_live;
    /* If the walk is complete, the objects that it does not reach are expected to be gone. */
    bool without_unreached;

    /* For the program that has just computed the parity: see `summed` in fs/parity/parity.h. */
    bool parity_is_own;
};

struct verification {
    struct findings findings;
    bool skipped[CHECKS]; /* could not be carried out in full */
    bool omitted[CHECKS]; /* has no meaning for this image and these options */
    struct notes notes;
    struct inventory inventory;
    bool contents_flawed; /* the walk from the root met problems */
    fault_vector faults;
    struct superblock totals;    /* as they should be; the root is null if none can be read */
    uint64_t unreachable;        /* objects that the root does not reach */
    uint64_t account[PAGE_USES]; /* pages; all zero if the contents cannot fit the image */
};

/* Verifies an unlocked image. What is wrong with it is a finding, and so is a bad sector; only
 * trouble such as a device that reads nothing is an error. Call verification_free whatever the
 * result. */
int verify_image(const struct image *image, const struct verify_options *options,
                 struct verification *verified, struct cause *cause);
void verification_free(struct verification *verified);

#endif
