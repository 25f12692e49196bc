#include "fs/store/heal.h"

#include <errno.h>

enum { READ_PAGES = 128 }; /* of objects that are read together, beyond the last one's */

/* Lists the pages in which an object as it was read differs from `cipher`. */
static int list_damage(struct view *view, const struct object_read *read, const uint8_t *cipher,
                       piece_vector *damaged)
{
    TRY(read->result);
    for (uint32_t i = 0; i < object_pages(read->ref.length); i++, cipher += PAGE_BYTES) {
        if (memcmp(read->out + (size_t)i * PAGE_BYTES, cipher, PAGE_BYTES) == 0)
            continue;
        uint64_t group;
        struct placed entry;
        TRY(view_find(view, &read->ref, &group, &entry));
        struct piece page = {group_page(&view->medium->geometry, group, seat_of_page(&entry, i)),
                             .data = cipher};
        TRY(vector_push(damaged, page));
    }
    return 0;
}

int heal_objects(struct journal *journal, const change_vector *objects)
{
    if (objects->count == 0)
        return 0;
    AUTO_FREE uint8_t *pages = pages_alloc(READ_PAGES + journal->medium->geometry.object_pages_max);
    if (!pages)
        return -ENOMEM;
    AUTO_VECTOR piece_vector damaged = {0};
    for (size_t done = 0; done < objects->count;) {
        struct object_read reads[READ_PAGES];
        size_t count = 0;
        for (size_t used = 0; done + count < objects->count && used < READ_PAGES; count++) {
            const struct ref *ref = &objects->items[done + count]->ref;
            reads[count] = (struct object_read){*ref, 0, pages + used * PAGE_BYTES};
            used += object_pages(ref->length);
        }
        view_read_ciphers(&journal->view, reads, count);
        for (size_t i = 0; i < count; i++, done++)
            TRY(list_damage(&journal->view, &reads[i], objects->items[done]->cipher.data,
                            &damaged));
    }
    return damaged.count ? journal_set_pages(journal, &damaged, journal->view.superblock) : 0;
}
