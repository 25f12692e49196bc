#include "crypto/contexts.h"

#include "crypto/secret.h"

#include <errno.h>
#include <sched.h>

int contexts_init(struct contexts *contexts, void *(*make)(const void *key), const void *key)
{
    bool made = true;
    secret_lock_library(true);
    for (struct context *context = contexts->all; made && context < contexts->all + CONTEXTS;
         context++) {
        pthread_mutex_init(&context->lock, NULL);
        context->state = make(key);
        made = context->state != NULL;
    }
    secret_lock_library(false);
    return made ? 0 : -ENOMEM;
}

void contexts_free(struct contexts *contexts, void (*release)(void *state))
{
    for (size_t i = 0; i < CONTEXTS && contexts->all[i].state; i++) {
        release(contexts->all[i].state);
        pthread_mutex_destroy(&contexts->all[i].lock);
    }
}

/* Starts at this processor's own context, which is most likely free and in its cache. */
struct context *contexts_take(struct contexts *contexts)
{
    unsigned first = (unsigned)sched_getcpu() % CONTEXTS;
    for (unsigned i = 0; i < CONTEXTS; i++) {
        struct context *context = &contexts->all[(first + i) % CONTEXTS];
        if (pthread_mutex_trylock(&context->lock) == 0)
            return context;
    }
    pthread_mutex_lock(&contexts->all[first].lock);
    return &contexts->all[first];
}

void context_give(struct context *context)
{
    pthread_mutex_unlock(&context->lock);
}
