#include "tests/bench/rbst/keys.h"

#include <endian.h>
#include <err.h>
#include <inttypes.h>
#include <stdlib.h>
#include <time.h>

void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count, size);

    if (!memory)
        errx(2, "out of memory");
    return memory;
}

uint64_t parse_number(const char *text, uint64_t least, uint64_t most)
{
    char *end;
    uint64_t number = strtoull(text, &end, 10);

    if (end == text || *end || number < least || number > most)
        errx(2, "%s is not a number from %" PRIu64 " to %" PRIu64, text, least, most);
    return number;
}

/* One key from each of `count` equal parts of the range, which spares a sort. */
void keys_create(struct keys *keys, size_t count, uint64_t seed)
{
    uint64_t part = UINT64_MAX / count;

    *keys = (struct keys){allocate(count, sizeof *keys->at), count, seed << 40};
    for (size_t i = 0; i < count; i++)
        keys->at[i] = htobe64(i * part + random_next(&keys->random) % part);
}

uint64_t *keys_pick(struct keys *keys)
{
    return &keys->at[random_next(&keys->random) % keys->count];
}

uint64_t keys_fresh(struct keys *keys)
{
    return htobe64(random_next(&keys->random));
}

static double processor_time(void)
{
    struct timespec now;

    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return 1e9 * (double)now.tv_sec + (double)now.tv_nsec;
}

double keys_time_lookups(struct keys *keys, void (*lookup)(void *context, uint64_t *key),
                         void *context)
{
    enum { ROUND = 256, NANOSECONDS = 50000000 };
    struct keys own = *keys; /* how many lookups fit must not change the later random choices */
    double spent = 0, lookups = 0;

    while (spent < NANOSECONDS) {
        uint64_t round[ROUND];

        for (size_t i = 0; i < ROUND; i++)
            round[i] = *keys_pick(&own);
        spent -= processor_time();
        for (size_t i = 0; i < ROUND; i++)
            lookup(context, &round[i]);
        spent += processor_time();
        lookups += ROUND;
    }
    return spent / lookups;
}
