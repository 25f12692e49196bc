/* Numbers as people write them. Each returns -EINVAL for anything else, or for 2^63 or more. */
#ifndef FS_CLI_OPTIONS_QUANTITY_H
#define FS_CLI_OPTIONS_QUANTITY_H

#include <stdint.h>

int parse_number(const char *text, uint64_t *number);

/* Bytes, or a number that may have a fraction, with K, M, G, T or P in either case and perhaps B or
 * iB after it. All are powers of 1024. Rounds down. */
int parse_size(const char *text, uint64_t *bytes);

/* Seconds, or a number that may have a fraction, with s, m, min, h or d. Rounds down. */
int parse_duration(const char *text, uint64_t *seconds);

#endif
