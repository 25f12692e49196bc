/* The choices that an image's maker had: "Choices" in docs/format.md. A canonical image can carry a
 * message in any of them. */
#ifndef FS_VERIFY_NOTES_H
#define FS_VERIFY_NOTES_H

#include "fs/image/image.h"
#include "fs/verify/contents.h"

enum note {
    NOTE_NOT_FINAL,
    NOTE_SALT,
    NOTE_HOLDERS,
    NOTE_LABELS,
    NOTE_LAYOUT,
    NOTE_SIZE,
    NOTE_PAST_END,
    NOTE_TIMES,
    NOTE_OWNERS,
    NOTE_MODES,
    NOTE_XATTRS,
    NOTE_LINKS,
    NOTES
};

struct notes {
    bool given[NOTES];
    uint64_t counts[NOTES];
};

struct note_kind {
    const char *name;
    const char *text;
    const char *unit; /* what its count is of, or NULL if that is always 1 */
    unsigned keep;    /* the KEEP_ bit that allows it, or 0 */
};

const struct note_kind *note_kind(enum note note);

/* For an unlocked image, whose walk gave this inventory and these charged pages. */
int notes_take(const struct image *image, const struct inventory *inventory, uint64_t charged_pages,
               struct notes *notes);

/* Whether these KEEP_ bits allow every note that is given. */
bool notes_are_allowed(const struct notes *notes, unsigned keep);

#endif
