/* Known answers for every primitive, as this process's libraries compute them. */
#ifndef CRYPTO_SELFTEST_H
#define CRYPTO_SELFTEST_H

/* Call it before any key is used. With a primitive that is wrong, a healthy image looks damaged,
 * and whatever is written can never be read elsewhere.
 *
 * Returns -ENOPKG if OpenSSL does not offer a primitive, -ELIBBAD if one gives a wrong answer, or
 * -ENOMEM. `primitive` is then its name. */
int crypto_selftest(const char **primitive);

#endif
