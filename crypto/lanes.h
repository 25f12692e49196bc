/*
 * Keyed OpenSSL contexts for many threads at once. A context holds a position as well as a key, so
 * a call borrows one of several. Private to this layer.
 */
#ifndef CRYPTO_LANES_H
#define CRYPTO_LANES_H

#include <pthread.h>
#include <stdbool.h>

#define LANES 16

struct lane {
    _Alignas(64) pthread_mutex_t lock;
    void *context;
};

/* All zero is fit for lanes_free. */
struct lanes {
    struct lane lanes[LANES];
};

/* Fills each lane with what `make` returns, which is NULL on failure. Whatever OpenSSL allocates
 * meanwhile is locked in memory. */
int lanes_init(struct lanes *lanes, void *(*make)(const void *key), const void *key);
void lanes_free(struct lanes *lanes, void (*release)(void *context));

struct lane *lane_take(struct lanes *lanes);
void lane_give(struct lane *lane);

#endif
