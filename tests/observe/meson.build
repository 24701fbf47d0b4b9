observe_subject = executable('subject', 'subject.c', c_args: strict_args,
  include_directories: internal_include, override_options: ['b_sanitize=none'])
observe_env = {
  'SPILL_TEST_COMMAND': spill_command.full_path(),
  'SPILL_TEST_PRELOAD': spill_preload.full_path(),
  'SPILL_TEST_SUBJECT': observe_subject.full_path(),
}
observe_test_dep = declare_dependency(sources: files('support.c', '../tools/shell.c'),
  dependencies: [library_test_dep, tool_dep])

test('observe',
  executable('observe-tests', 'doctor.c', 'files.c', 'top.c', 'tune.c', c_args: strict_args,
    dependencies: observe_test_dep),
  depends: spill_command, env: observe_env, timeout: 600)
# Apart, because the preload object cannot run under a sanitizer.
test('observe-run',
  executable('observe-run-tests', 'run.c', 'stats.c', c_args: strict_args,
    dependencies: observe_test_dep),
  depends: [spill_command, spill_preload, observe_subject], env: observe_env, timeout: 600,
  suite: 'preload')
