# Every compiler checks these sources. Only run.sh, with clang, links them into fuzzers.
fuzz_needs = [support_dep, volume_dep, cli_dep]
fuzz_shared = static_library('fuzz', 'fuzz.c', dependencies: fuzz_needs)
fuzz_programs = [executable('seeds', 'seeds.c', link_with: fuzz_shared, dependencies: fuzz_needs)]

foreach part : ['header', 'share', 'journal', 'table', 'node', 'parity', 'archive']
  name = 'fuzz_' + part
  target = static_library(name, name + '.c', dependencies: fuzz_needs)
  if '-fsanitize=fuzzer-no-link' in get_option('c_args')
    fuzz_programs += executable(
      name,
      link_whole: target,
      link_with: fuzz_shared,
      link_args: '-fsanitize=fuzzer',
      dependencies: fuzz_needs,
    )
  endif
endforeach
alias_target('fuzzers', fuzz_programs)
