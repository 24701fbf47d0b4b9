project('spill', 'c',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized',
                    'b_ndebug=if-release'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DSPILL_VERSION="@0@"'.format(meson.project_version()),
  language: 'c')

strict_args = cc.get_supported_arguments('-Wshadow', '-Wstrict-prototypes',
  '-Wmissing-prototypes', '-Wformat=2', '-Wundef', '-Wvla', '-Wwrite-strings')

public_include = include_directories('include')
internal_include = include_directories('include', 'lib')

subdir('lib')
subdir('tools')
subdir('examples')
subdir('bench')
subdir('docs')
if get_option('tests')
  subdir('tests')
endif
