criterion_dep = dependency('criterion')
test_include = include_directories('.')

subdir('policy')
subdir('tools')
