test('swap', executable('swap-tests', 'swap.c', c_args: strict_args,
  dependencies: library_test_dep), timeout: 300)
