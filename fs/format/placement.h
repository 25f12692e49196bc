/*
 * Where objects lie: the definition in docs/format.md, as pure functions.
 *
 * The image's pages for objects are divided into equal groups. Objects choose in a fixed order, so
 * the result depends only on which objects there are. Each goes to the first group, from its home
 * on, that has room; it has "passed" those that had none. Within the group it is cut into one or
 * two pieces, each a power of two of pages. A seat is the page of the group at which a piece
 * starts.
 */
#ifndef FS_FORMAT_PLACEMENT_H
#define FS_FORMAT_PLACEMENT_H

#include "fs/format/medium.h"

#define GROUP_PAGES_MAX 1024u
#define PIECES_MAX 2u

/* An object in a group. */
struct placed {
    struct ref ref;
    uint16_t seat[PIECES_MAX]; /* the page of the group at which each piece starts */
    uint64_t count;
};

typedef VECTOR(struct placed) placed_vector;

/* The group at which the placement of an object starts. */
static inline uint64_t object_home(const struct geometry *geometry, const struct ref *ref)
{
    return load_uint(ref->label + 8, 8) % geometry->groups;
}

/* Placement order: the most pages first, then by ref. */
int placement_compare(const struct ref *a, const struct ref *b);
void placement_sort(struct placed *objects, size_t count);

/* The pages in piece 0 or 1 of an object. Piece 0 is the larger; piece 1 may have none. */
uint32_t piece_pages(const struct ref *ref, unsigned piece);
/* The seat that a piece of this size tries at its `probe`th attempt, from 0. */
uint32_t piece_probe(const struct geometry *geometry, const struct ref *ref, uint32_t pages,
                     uint32_t probe);

/* The page of its group that holds page `index` of an object. */
static inline uint32_t seat_of_page(const struct placed *object, uint32_t index)
{
    uint32_t first = piece_pages(&object->ref, 0);
    return index < first ? object->seat[0] + index : object->seat[1] + index - first;
}

/* The page of the image that is page `seat` of a group. */
static inline uint64_t group_page(const struct geometry *geometry, uint64_t group, uint32_t seat)
{
    return GROUPS_START + group * geometry->group_pages + seat;
}

static inline uint64_t page_group(const struct geometry *geometry, uint64_t page)
{
    return (page - GROUPS_START) / geometry->group_pages;
}

/* Consecutive groups, modulo their number. A window of all groups is a ring, and has no end. */
struct window {
    uint64_t first;
    uint64_t groups;
};

/* What place_groups gave one group, and how many objects found no room in it. */
struct group_load {
    uint32_t objects;
    uint32_t pages;
    uint32_t passed;
};

/*
 * Assigns objects, given in placement order, to the groups of a window. One whose home is outside
 * the window is taken to have passed every group from there to the window's first.
 *
 * Sets offsets[i] to the place in the window of object i's group, or to window.groups if it passed
 * them all, and sets one load for each group. Returns how many objects passed them all.
 */
size_t place_groups(const struct geometry *geometry, struct window window,
                    const struct placed *objects, size_t count, uint64_t *offsets,
                    struct group_load *loads);

/* Sets the seats of one group's objects, which are in placement order and fit in the group. */
void place_seats(const struct geometry *geometry, struct placed *objects, size_t count);

/* Some of the pages of one group. All zero is none. */
struct page_set {
    uint64_t words[GROUP_PAGES_MAX / 64];
};

static inline bool page_set_has(const struct page_set *set, uint32_t seat)
{
    return set->words[seat / 64] >> (seat % 64) & 1;
}

/* These take a piece: a power of two of pages, at a multiple of that. */
bool page_set_meets(const struct page_set *set, uint32_t seat, uint32_t pages);
void page_set_add(struct page_set *set, uint32_t seat, uint32_t pages);
void page_set_remove(struct page_set *set, uint32_t seat, uint32_t pages);

#endif
