tool_tests = executable('tool-tests',
  files('shell.c', 'command.c', 'trace.c', 'fuzz_trace.c', 'replay.c', 'known_counts.c',
    'report.c'),
  c_args: strict_args, dependencies: [tool_dep, criterion_dep])
test('tools', tool_tests, depends: spill_command, timeout: 600, env: {
  'SPILL_TEST_COMMAND': spill_command.full_path(),
  'SPILL_TEST_TRACES': meson.project_source_root() / '..' / 'shared' / 'traces',
})

if cc.get_id() == 'clang'
  fuzz_args = ['-fsanitize=fuzzer,address,undefined', '-fno-sanitize-recover=all']
  executable('fuzz-trace',
    files('fuzz_trace.c', '../../tools/cli.c', '../../tools/lines.c', '../../tools/replay/trace.c'),
    c_args: strict_args + fuzz_args, link_args: fuzz_args, include_directories: tool_include,
    dependencies: dependency('zlib'), build_by_default: false)
endif
