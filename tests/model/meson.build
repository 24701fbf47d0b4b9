if find_program('spin', required: get_option('tests')).found()
  test('model', find_program('check'), protocol: 'tap', suite: 'model', timeout: 300)
endif
