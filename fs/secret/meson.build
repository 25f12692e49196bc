secret_needs = [format_dep, dependency('libutf8proc')]
secret_sources = [
  'nfc.c',
  'passphrase.c',
  'printed_key.c',
  'text_input.c',
]

secret_dep = declare_dependency(
  dependencies: secret_needs,
  link_with: static_library('secret', secret_sources, dependencies: secret_needs),
)
