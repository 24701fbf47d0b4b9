tool_tests = executable('tool-tests',
  files('shell.c', 'command.c', 'trace.c', 'fuzz_trace.c', 'replay.c', 'report.c'),
  c_args: strict_args, dependencies: [tool_dep, criterion_dep])
tool_test_env = {
  'SPILL_TEST_COMMAND': spill_command.full_path(),
  'SPILL_TEST_TRACES': meson.project_source_root() / '..' / 'shared' / 'traces',
}
test('tools', tool_tests, depends: spill_command, timeout: 600, env: tool_test_env)
test('known-counts', executable('known-count-tests', 'shell.c', 'known_counts.c',
    c_args: strict_args, dependencies: [tool_dep, criterion_dep]),
  depends: spill_command, timeout: 600, env: tool_test_env)

if cc.get_id() == 'clang'
  fuzz_args = ['-fsanitize=fuzzer,address,undefined', '-fno-sanitize-recover=all']
  executable('fuzz-trace',
    files('fuzz_trace.c', '../../tools/cli.c', '../../tools/lines.c', '../../tools/replay/trace.c'),
    c_args: strict_args + fuzz_args, link_args: fuzz_args, include_directories: [tool_include, internal_include],
    dependencies: dependency('zlib'), build_by_default: false)
endif
