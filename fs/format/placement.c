#include "fs/format/placement.h"

#include <stdlib.h>
#include <string.h>

int placement_compare(const struct ref *a, const struct ref *b)
{
    if (a->length != b->length) {
        uint32_t left = object_pages(a->length);
        uint32_t right = object_pages(b->length);
        if (left != right)
            return left > right ? -1 : 1;
    }
    return ref_compare(a, b);
}

static int compare_placed(const void *a, const void *b)
{
    return placement_compare(&((const struct placed *)a)->ref, &((const struct placed *)b)->ref);
}

void placement_sort(struct placed *objects, size_t count)
{
    if (count > 1)
        qsort(objects, count, sizeof *objects, compare_placed);
}

uint32_t piece_pages(const struct ref *ref, unsigned piece)
{
    uint32_t pages = object_pages(ref->length);
    /* Of the one or two bits that are set, pages & (pages - 1) clears the lower. */
    uint32_t larger = pages & (pages - 1) ? pages & (pages - 1) : pages;
    return piece == 0 ? larger : pages - larger;
}

uint32_t piece_probe(const struct geometry *geometry, const struct ref *ref, uint32_t pages,
                     uint32_t probe)
{
    uint32_t start = load_uint(ref->label + 4, 2);
    uint32_t step = load_uint(ref->label + 6, 2) | 1;
    return pages * (start + probe * step) & (geometry->group_pages - 1);
}

size_t place_groups(const struct geometry *geometry, struct window window,
                    const struct placed *objects, size_t count, uint64_t *offsets,
                    struct group_load *loads)
{
    uint64_t ring = geometry->groups;
    size_t homeless = 0;
    memset(loads, 0, window.groups * sizeof *loads);
    for (size_t i = 0; i < count; i++) {
        uint32_t pages = object_pages(objects[i].ref.length);
        uint64_t home = object_home(geometry, &objects[i].ref);
        uint64_t at = home >= window.first ? home - window.first : home + ring - window.first;
        /* An object from before the window has passed every group up to the window's first. */
        if (at >= window.groups)
            at = 0;
        uint64_t tries = window.groups == ring ? ring : window.groups - at;
        for (; tries && loads[at].pages + pages > geometry->group_pages; tries--) {
            loads[at].passed++;
            at = at + 1 == ring ? 0 : at + 1;
        }
        if (tries) {
            loads[at].objects++;
            loads[at].pages += pages;
        }
        offsets[i] = tries ? at : window.groups;
        homeless += !tries;
    }
    return homeless;
}

/* Takes the first free seat of a piece's probe sequence. There is one: an odd step visits every
 * seat of this size, and the group's objects fit. Testing one page is enough, because the pieces so
 * far are at least as large and are aligned, so that each seat is either wholly taken or wholly
 * free. */
static uint16_t take_seat(const struct geometry *geometry, const struct ref *ref, uint32_t pages,
                          struct page_set *taken)
{
    for (uint32_t probe = 0;; probe++) {
        uint32_t seat = piece_probe(geometry, ref, pages, probe);
        if (!page_set_has(taken, seat)) {
            page_set_add(taken, seat, pages);
            return (uint16_t)seat;
        }
    }
}

void place_seats(const struct geometry *geometry, struct placed *objects, size_t count)
{
    struct page_set taken = {0};
    for (uint32_t size = geometry->group_pages; size; size /= 2) {
        for (size_t i = 0; i < count; i++) {
            uint32_t pages = object_pages(objects[i].ref.length);
            if (pages < size)
                break;
            /* Each bit of `pages` is a piece. It is the second piece if a higher bit is set too. */
            if (pages & size)
                objects[i].seat[pages >= 2 * size] =
                    take_seat(geometry, &objects[i].ref, size, &taken);
        }
    }
}

/* A piece's bits in one word of a page_set. Being aligned, it lies within a word or covers whole
 * ones. */
static uint64_t piece_mask(uint32_t seat, uint32_t pages)
{
    return pages >= 64 ? UINT64_MAX : ((UINT64_C(1) << pages) - 1) << (seat % 64);
}

bool page_set_meets(const struct page_set *set, uint32_t seat, uint32_t pages)
{
    for (uint32_t at = seat; at < seat + pages; at += 64)
        if (set->words[at / 64] & piece_mask(seat, pages))
            return true;
    return false;
}

void page_set_add(struct page_set *set, uint32_t seat, uint32_t pages)
{
    for (uint32_t at = seat; at < seat + pages; at += 64)
        set->words[at / 64] |= piece_mask(seat, pages);
}

void page_set_remove(struct page_set *set, uint32_t seat, uint32_t pages)
{
    for (uint32_t at = seat; at < seat + pages; at += 64)
        set->words[at / 64] &= ~piece_mask(seat, pages);
}
