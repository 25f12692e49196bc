program = executable('test_parity', 'test_parity.c', dependencies: support_dep)
test('parity', program, suite: 'parity', timeout: 300)
