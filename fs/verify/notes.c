#include "fs/verify/notes.h"

#include "fs/format/plain.h"

#include <string.h>

static const struct note_kind kinds[NOTES] = {
    [NOTE_NOT_FINAL] = {"not-final", "the image is not final, so its size and journal were chosen"},
    [NOTE_SALT] = {"salt", "the salt does not follow from the key, so it could hold a message"},
    [NOTE_HOLDERS] =
        {"holders", "a holder that this secret does not open could be another's key, or a message",
         "holder"},
    [NOTE_LABELS] = {"labels", "holders have labels, which are free text", "holder"},
    [NOTE_LAYOUT] = {"layout", "the layout is not the standard one"},
    [NOTE_SIZE] = {"size", "the image is not the least size that holds its contents"},
    [NOTE_PAST_END] = {"past-end", "what follows the image in its file or device is not checked"},
    [NOTE_TIMES] = {"times", "modification times are stored", "file", KEEP_TIMES},
    [NOTE_OWNERS] = {"owners", "owners or groups other than 0 are stored", "file", KEEP_OWNERS},
    [NOTE_MODES] = {"modes", "permissions other than 644, or 755 for a directory, are stored",
                    "file", KEEP_MODES},
    [NOTE_XATTRS] = {"xattrs", "extended attributes or ACLs are stored", "file", KEEP_XATTRS},
    [NOTE_LINKS] = {"links", "hard links show which names are one file", "name"},
};

const struct note_kind *note_kind(enum note note)
{
    return &kinds[note];
}

static bool layout_is_standard(const struct geometry *geometry)
{
    struct geometry standard = geometry_default(geometry->pages);
    standard.times = geometry->times;
    return geometry_same_objects(geometry, &standard) &&
           geometry->group_pages == standard.group_pages &&
           !(geometry->final && geometry->times == TIMES_FILES);
}

static bool size_is_least(const struct geometry *geometry, uint64_t charged_pages)
{
    struct geometry least = *geometry;
    return geometry_make_final(&least, charged_pages, NULL) == 0 && least.pages == geometry->pages;
}

static int count_in_header(const struct image *image, uint64_t *counts)
{
    uint8_t salt[CRYPTO_SALT_SIZE];
    TRY(crypto_salt(image->master, salt));
    counts[NOTE_SALT] = memcmp(salt, image->header.salt, sizeof salt) != 0;

    struct holders holders;
    TRY(header_get_holders(&image->header, image->master, &holders));
    counts[NOTE_HOLDERS] = holders.count - (holders_find_wrapped(&holders, image->opener) != NULL);
    counts[NOTE_LABELS] = holders.count - (holders_find_label(&holders, "") != NULL);
    return 0;
}

int notes_take(const struct image *image, const struct inventory *inventory, uint64_t charged_pages,
               struct notes *notes)
{
    const struct geometry *geometry = &image->medium.geometry;
    *notes = (struct notes){
        .counts = {
            [NOTE_NOT_FINAL] = !geometry->final,
            [NOTE_LAYOUT] = !layout_is_standard(geometry),
            [NOTE_SIZE] =
                geometry->final && inventory->complete && !size_is_least(geometry, charged_pages),
            [NOTE_PAST_END] = image->medium.device->bytes > geometry->pages * PAGE_BYTES,
            [NOTE_TIMES] = inventory->stored_times,
            [NOTE_OWNERS] = inventory->with_owners,
            [NOTE_MODES] = inventory->with_modes,
            [NOTE_XATTRS] = inventory->with_xattrs,
            [NOTE_LINKS] = inventory->linked_names,
        }};
    TRY(count_in_header(image, notes->counts));
    for (int note = 0; note < NOTES; note++)
        notes->given[note] = notes->counts[note] > 0;
    notes->given[NOTE_TIMES] = geometry->times != TIMES_NONE;
    return 0;
}

bool notes_are_allowed(const struct notes *notes, unsigned keep)
{
    for (int note = 0; note < NOTES; note++) {
        if (notes->given[note] && !(kinds[note].keep & keep))
            return false;
    }
    return true;
}
