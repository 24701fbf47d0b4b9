subdir('policy')

# The library with its internals in reach, for the command and the tests.
core = static_library('spill-core', policy_sources,
  c_args: strict_args, include_directories: internal_include, gnu_symbol_visibility: 'hidden')
core_dep = declare_dependency(link_with: core, include_directories: internal_include)
