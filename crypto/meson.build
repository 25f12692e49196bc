# hmac.c says why 3.0.2 will not do.
crypto_needs = [
  dependency('libcrypto', version: '>= 3.0.3'),
  dependency('libargon2'),
  dependency('libgfshare'),
  threads,
]
crypto_dep = declare_dependency(
  include_directories: top,
  dependencies: crypto_needs,
  link_with: static_library(
    'rbstfs-crypto',
    'contexts.c',
    'crypto.c',
    'ctr.c',
    'digest.c',
    'hmac.c',
    'master.c',
    'secret.c',
    'selftest.c',
    'shamir.c',
    'stretch.c',
    'stretch_child.c',
    c_args: '-DOPENSSL_API_COMPAT=10101', # for the plain SHA-256 state: it cannot fail
    include_directories: top,
    dependencies: crypto_needs,
  ),
)
