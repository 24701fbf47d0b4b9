heap_tests = executable('heap-tests',
  files('blocks.c', 'clones.c', 'files.c', 'misuse.c', 'threads.c'),
  c_args: strict_args, dependencies: behaviour_test_dep)
test('heap', heap_tests, timeout: 300)
