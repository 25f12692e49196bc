#include "fs/image/libraries.h"

#include "crypto/selftest.h"

int image_check_libraries(struct cause *cause)
{
    const char *primitive;
    int result = crypto_selftest(&primitive);
    if (result == -ENOPKG)
        return cause_set(cause, result,
                         "OpenSSL offers no %s: its default provider is not loaded; see the "
                         "providers and properties in openssl.cnf, or in $OPENSSL_CONF",
                         primitive);
    if (result == -ELIBBAD)
        return cause_set(cause, result,
                         "this system's %s gives wrong answers, so no image was touched; rbstfs "
                         "needs a sound libargon2, and OpenSSL 3.0.3 or later",
                         primitive);
    return result;
}
