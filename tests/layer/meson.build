executable('layer', 'layer.c', dependencies: [util_dep, threads, dependency('fuse3')])
executable('cuts', 'cuts.c', dependencies: [crash_dep, dependency('libcrypto')])
