executable('workload', 'workload.c', override_options: ['optimization=3'])
