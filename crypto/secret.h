/* Keeping secrets out of swap, core dumps and freed memory. */
#ifndef CRYPTO_SECRET_H
#define CRYPTO_SECRET_H

#include <stdbool.h>
#include <stddef.h>

/* Forbids core dumps and tracing by the same user, and has OpenSSL keep its key schedules in
 * locked memory. Call it first thing in a program. */
int crypto_protect_process(void);

/* While `all`, even the small blocks that OpenSSL allocates in this thread are locked. */
void secret_lock_library(bool all);

/* Zeroed memory that is never dumped and, as far as RLIMIT_MEMLOCK allows, never swapped. NULL if
 * there is none. A child of fork does not inherit the lock: fork before holding a secret. */
void *secret_alloc(size_t size);
/* Wipes and frees. Accepts NULL. */
void secret_free(void *secret);

/* For CLEANUP, on a pointer of any type. */
static inline void secret_free_at(void *pointer)
{
    secret_free(*(void **)pointer);
}

#endif
