tool_include = include_directories('.')
tool_deps = [core_dep, dependency('zlib'), dependency('libcjson'),
  cc.find_library('m', required: false)]

tool_sources = files('cli.c', 'lines.c')
subdir('replay')
subdir('report')

# Everything but main(), so that the tests can reach it.
tool_library = static_library('spill-tools', tool_sources,
  c_args: strict_args, include_directories: tool_include, dependencies: tool_deps)
tool_dep = declare_dependency(link_with: tool_library, include_directories: tool_include,
  dependencies: tool_deps)

spill_command = executable('spill', 'main.c', c_args: strict_args, dependencies: tool_dep,
  install: true)
