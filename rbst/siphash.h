/* SipHash-2-4 (Aumasson and Bernstein), for the store in memory. The library links to libc alone.
 */
#ifndef RBST_SIPHASH_H
#define RBST_SIPHASH_H

#include "rbst/rbst.h"

uint64_t rbst_siphash64(const uint8_t key[RBST_SEED_SIZE], struct rbst_bytes message);
void rbst_siphash128(const uint8_t key[RBST_SEED_SIZE], struct rbst_bytes message, uint8_t out[16]);

#endif
