test('vm', executable('vm-tests', 'stress.c', dependencies: library_test_dep), timeout: 600)
