project('lostd', 'c',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>= 1.0.0',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized', 'b_pie=true'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DLOSTD_VERSION="@0@"'.format(meson.project_version()),
  # Replicas must round alike, whatever their processor.
  '-ffp-contract=off',
  cc.get_supported_arguments('-Wshadow', '-Wconversion', '-Wstrict-prototypes',
    '-Wmissing-prototypes', '-Wformat=2', '-Wundef', '-Wvla', '-Wwrite-strings',
    '-Wpointer-arith', '-Wimplicit-fallthrough', '-Wno-missing-field-initializers'),
  language: 'c')

if get_option('optimization') not in ['0', 'plain'] and get_option('b_sanitize') == 'none'
  add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=3',
    cc.get_supported_arguments('-fstack-protector-strong', '-fstack-clash-protection',
      '-fcf-protection', '-fno-plt'),
    language: 'c')
  add_project_link_arguments('-Wl,-z,relro', '-Wl,-z,now', '-Wl,-z,noexecstack', language: 'c')
endif

headers = include_directories('include', '.')
# The least versions are those of Debian 12, which CI uses; tests/newest-libraries tries the other end.
libm = cc.find_library('m')
threads = dependency('threads')
event = dependency('libevent', version: '>= 2.1.12', include_type: 'system')
geos = dependency('geos', version: '>= 3.11', include_type: 'system')
jansson = dependency('jansson', version: '>= 2.14', include_type: 'system')
ldns = dependency('ldns', version: '>= 1.8', include_type: 'system')
lmdb = dependency('lmdb', version: '>= 0.9.24', include_type: 'system')
openssl = dependency('openssl', version: '>= 3.0', include_type: 'system')
utf8proc = dependency('libutf8proc', version: '>= 2.6', include_type: 'system')
xml2 = dependency('libxml-2.0', version: '>= 2.9.14', include_type: 'system')
xxhash = dependency('libxxhash', version: '>= 0.8', include_type: 'system')
zlib = dependency('zlib', version: '>= 1.2.13', include_type: 'system')
# Part of glibc, but GNU libiconv's header takes its place where that is installed.
add_project_dependencies(dependency('iconv'), language: 'c')
cmocka = dependency('cmocka', include_type: 'system', required: get_option('tests'))

# Each folder may use only those above it; docs/architecture.md says which.
subdir('base')
subdir('geo')
subdir('proto')
subdir('table')
subdir('net')
subdir('naptr')
subdir('db')
subdir('store')
subdir('cache')
subdir('resolver')
subdir('sync')
subdir('ecrf')
subdir('config')
subdir('control')
subdir('upstream')
subdir('daemon')
subdir('cmd')
subdir('contrib')
subdir('docs/man')
if cmocka.found()
  subdir('tests')
endif
