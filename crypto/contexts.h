/*
 * Keyed OpenSSL contexts for many threads at once. A context holds a position as well as a key, so
 * a call borrows one of several. Private to this layer.
 */
#ifndef CRYPTO_CONTEXTS_H
#define CRYPTO_CONTEXTS_H

#include <pthread.h>
#include <stdbool.h>

#define CONTEXTS 16

struct context {
    _Alignas(64) pthread_mutex_t lock;
    void *state; /* OpenSSL's */
};

/* All zero is fit for contexts_free. */
struct contexts {
    struct context all[CONTEXTS];
};

/* Gives each context the state that `make` returns, which is NULL on failure. Whatever OpenSSL
 * allocates meanwhile is locked in memory. */
int contexts_init(struct contexts *contexts, void *(*make)(const void *key), const void *key);
void contexts_free(struct contexts *contexts, void (*release)(void *state));

struct context *contexts_take(struct contexts *contexts);
void context_give(struct context *context);

#endif
