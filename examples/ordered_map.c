/*
 * librbst as an ordered map in memory. Build it against the installed library:
 *
 *     cc ordered_map.c $(pkg-config --cflags --libs rbst) -o ordered_map
 */
#include <rbst.h>

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *const planets[][2] = {
    {"Mercury", "88"},   {"Venus", "225"},    {"Earth", "365"},    {"Mars", "687"},
    {"Jupiter", "4333"}, {"Saturn", "10759"}, {"Uranus", "30687"}, {"Neptune", "60190"},
};
enum { PLANETS = sizeof planets / sizeof *planets };

static void check(int error)
{
    if (error) {
        fprintf(stderr, "ordered_map: %s\n", strerror(-error));
        exit(1);
    }
}

static struct rbst_bytes text(const char *string)
{
    return (struct rbst_bytes){(const uint8_t *)string, strlen(string)};
}

/* A NULL value removes the key. Larger batches, sorted by key, are cheaper for each change. */
static void set(const struct rbst *map, struct rbst_tree *tree, const char *key, const char *value)
{
    struct rbst_change change = {{text(key), text(value ? value : "")}, .remove = !value};

    check(rbst_update(map, tree, &change, 1));
}

static int print(void *label, const struct rbst_entry *entry)
{
    printf("%s: %.*s, %.*s days\n", (const char *)label, (int)entry->key.size, entry->key.data,
           (int)entry->value.size, entry->value.data);
    return 0;
}

int main(void)
{
    struct rbst map = {.alpha = 2, .rho = 4}; /* tiny blocks, so that eight keys make a tree */
    struct rbst_tree first = {0}, second = {0};
    struct rbst_bytes from = text("M"), to = text("S");
    uint64_t count;

    /* These keys are our own. If others chose them, we would pass a keyed hash for priorities. */
    check(rbst_memory_open(&map, NULL, NULL, 1, 0));
    for (int i = 0; i < PLANETS; i++)
        set(&map, &first, planets[i][0], planets[i][1]);

    check(rbst_get(&map, &first, text("Earth"), print, "get Earth"));
    check(rbst_successor(&map, &first, text("Pluto"), print, "after Pluto"));
    check(rbst_select(&map, &first, 1, print, "second by name"));
    check(rbst_range(&map, &first, &from, &to, print, "from M to S"));
    check(rbst_count(&map, &first, &from, &to, &count));
    printf("that is %" PRIu64 " of %" PRIu64 "\n", count, first.weight);

    /* Another order, and a key that comes and goes. This store names a block by its contents, so
     * equal names at the top mean equal blocks throughout. */
    set(&map, &second, "Pluto", "90560");
    for (int i = PLANETS; i--;)
        set(&map, &second, planets[i][0], planets[i][1]);
    set(&map, &second, "Pluto", NULL);
    bool same = memcmp(first.ref, second.ref, sizeof first.ref) == 0;
    printf("two histories, %s\n", same ? "one tree" : "two trees");

    rbst_memory_close(&map);
    return !same;
}
