rbst_bench_keys = static_library('rbst_bench_keys', 'keys.c', link_with: rbst_probe, dependencies: rbst_dep)
executable('measure', 'measure.c', link_with: rbst_bench_keys, dependencies: rbst_dep)

lmdb = dependency('lmdb', required: false)
if lmdb.found()
  executable('measure_lmdb', 'measure_lmdb.c', link_with: rbst_bench_keys, dependencies: [rbst_dep, lmdb])
endif
