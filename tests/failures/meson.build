ending_args = get_option('b_coverage') ? ['-DWITH_COVERAGE'] : []
if get_option('b_sanitize').contains('address')
  ending_args += '-DWITH_ADDRESS_SANITIZER'
endif
ending_dep = declare_dependency(sources: files('ending.c'), compile_args: ending_args,
  dependencies: library_test_dep)

replaced = ['kernel_call', 'kernel_now', 'io_uring_queue_init', 'io_uring_submit', 'pthread_create']
injection_dep = declare_dependency(sources: files('inject.c'), dependencies: ending_dep,
  link_args: '-Wl,--wrap=' + ',--wrap='.join(replaced))

test('failures', executable('failure-tests', 'bad_disk.c', 'full_disk.c', 'pressure.c', 'privacy.c',
  'restricted.c', 'scene.c', 'staging.c', 'userfault.c', c_args: strict_args,
  dependencies: injection_dep), timeout: 600)
test('sweep', executable('sweep-tests', 'sweep.c', c_args: strict_args,
  dependencies: injection_dep), suite: 'sweep', timeout: 900)

soak_args = get_option('b_sanitize') == 'thread' ? ['-DWITH_THREAD_SANITIZER'] : []
soak = executable('soak', files('../../bench/soak.c'), c_args: [strict_args, soak_args],
  dependencies: core_dep)
test('soak', soak, args: ['--seconds', '2'], timeout: 600)

asan_arg = '-fsanitize=address'
if get_option('b_sanitize') == 'none' and cc.links('int main(void) { return 0; }', args: asan_arg,
    name: 'AddressSanitizer')
  test('asan-application', executable('asan-application', 'asan_application.c',
    c_args: [strict_args, asan_arg], link_args: asan_arg, dependencies: spill_dep), timeout: 120)
endif
