executable('workload', 'workload.c', override_options: ['optimization=3'])
executable('library_workload', 'library_workload.c', dependencies: librbstfs_dep)
