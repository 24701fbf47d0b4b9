api_tests = executable('api-tests',
  files('advice.c', 'fork.c', 'io.c', 'pins.c', 'settings.c', 'versions.c'),
  c_args: strict_args, dependencies: behaviour_test_dep)
test('api', api_tests, timeout: 300)
