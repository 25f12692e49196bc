"""Libraries that are wrong or incomplete are caught before they can harm an image."""

import os

import pytest

from commands import assert_one_line
from harness import CHEAP_KDF, SOURCE, TINY, assert_same_bytes, preloading, rbstfs, run

SMALL = dict(size="2M", geometry=TINY)

# Each replaces one function of a library. REAL is the function that it hides.
STAND_INS = {
    # As in OpenSSL 3.0.0 to 3.0.2: without a key, it leaves something of the last message.
    "HMAC": """int EVP_MAC_update(void *context, const char *data, size_t size);
               int EVP_MAC_init(void *context, void *key, size_t size, void *parameters)
               { return REAL(EVP_MAC_init)(context, key, size, parameters) &&
                        (key || REAL(EVP_MAC_update)(context, "x", 1)); }""",
    "AES-256-CTR": """int EVP_EncryptInit_ex2(void *context, void *cipher, void *key, void *iv,
                                              void *parameters)
               { return key ? REAL(EVP_EncryptInit_ex2)(context, cipher, key, iv, parameters)
                            : 1; }""",
    "HKDF": """int EVP_KDF_derive(void *context, char *key, size_t size, void *parameters)
               { int done = REAL(EVP_KDF_derive)(context, key, size, parameters);
                 key[0] ^= 1;
                 return done; }""",
}


def with_stand_in(lab, code):
    head = ("#include <dlfcn.h>\n#include <stddef.h>\n"
            "#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))\n")
    return {**os.environ, **preloading(lab.name("stand-in"), head + code)}


def assert_nothing_is_written(lab, environment, *words):
    image, folder, new = lab.image(**SMALL), lab.directory(), lab.name("image")
    (folder / "file").write_bytes(bytes(range(256)) * 100)
    image.run("pack", folder)
    before = image.copy()
    done = image.run("repair", "--drop-unreadable", status=None, env=environment)
    assert_same_bytes(image, before)
    assert done.returncode == 2
    assert_one_line(done, *words)
    done = rbstfs("init", new, "--size", "16M", *CHEAP_KDF, *lab.secret, status=2, env=environment)
    assert_one_line(done, *words)
    assert not new.exists()


@pytest.mark.parametrize("primitive", STAND_INS)
def test_a_wrong_primitive_is_caught_before_any_write(lab, primitive):
    environment = with_stand_in(lab, STAND_INS[primitive])
    assert_nothing_is_written(lab, environment, f"{primitive} gives wrong answers")


def test_a_missing_provider_is_named(lab):
    config = lab.name("openssl.cnf")
    config.write_text("openssl_conf = a\n[a]\nproviders = b\n[b]\nbase = c\n[c]\nactivate = 1\n")
    environment = dict(os.environ, OPENSSL_CONF=str(config))
    assert_nothing_is_written(lab, environment, "OpenSSL offers no", "provider")
    rbstfs("init", "--help", env=environment)


@pytest.mark.parametrize("patch, status", [(2, 1), (3, 0)])
def test_the_build_refuses_an_openssl_that_is_too_old(lab, patch, status):
    version = lab.name("version.h")
    version.write_text("#include <openssl/opensslv.h>\n#undef OPENSSL_VERSION_NUMBER\n"
                       f"#define OPENSSL_VERSION_NUMBER 0x300000{patch}0L\n")
    done = run("cc", "-E", "-include", version, "-I", SOURCE, SOURCE / "crypto/hmac.c",
               "-o", os.devnull, status=status)
    assert ("OpenSSL 3.0.3 or later" in done.stderr) == bool(status)
