executable('layer', 'layer.c', dependencies: [util_dep, threads, dependency('fuse3')])
