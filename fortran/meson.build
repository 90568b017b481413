# Python sees the public routines of the `wrapped` modules; the `internal` ones serve other kernels.
internal = []
wrapped = []

subdir('common')
subdir('forward')
subdir('boxing')
subdir('screening')
subdir('classic')
subdir('modern')

numpy_paths = run_command(
  py, '-c', 'import numpy, numpy.f2py; print(numpy.get_include()); print(numpy.f2py.get_include())',
  check: true,
).stdout().strip().splitlines()
numpy_includes = ['-I' + numpy_paths[0], '-I' + numpy_paths[1]]

# Never -ffast-math: NaN must stay NaN. The wide builds fuse multiply and add, and so round differently.
common_flags = ['-frecursive', '-fno-math-errno', '-fno-trapping-math', '-fstack-arrays']
# Unroll-and-jam pushes the accumulators of the matrix loops out of their registers, and `rep stos` is slow to start.
compiler = meson.get_compiler('fortran')
common_flags += compiler.get_supported_arguments('-fno-loop-unroll-and-jam', '-mstringop-strategy=libcall')
# Small routines are inlined from one module into another.
inlining = compiler.get_supported_arguments(
  '-flto=auto', '-fno-semantic-interposition', '--param=max-inline-insns-auto=60',
)
if get_option('runtime_checks')
  common_flags += ['-fcheck=all,no-array-temps', '-O2']
endif

builds = {'_kernels': []}
if get_option('wide_vectors') and host_machine.cpu_family() == 'x86_64'
  if compiler.has_argument('-march=x86-64-v4')
    builds += {
      '_kernels_avx2': ['-march=x86-64-v3'] + compiler.get_supported_arguments('-mmove-max=256', '-mstore-max=256'),
      '_kernels_avx512': ['-march=x86-64-v4', '-mprefer-vector-width=512'],
    }
  endif
endif

foreach name, flags : builds
  wrappers = custom_target(
    name + '_wrappers',
    input: wrapped,
    output: [name + 'module.c', name + '-f2pywrappers2.f90'],
    depend_files: 'f2cmap',
    command: [py, '-m', 'numpy.f2py', '@INPUT@', '-m', name, '--lower', '--quiet',
              '--f2cmap', meson.current_source_dir() / 'f2cmap', '--build-dir', '@OUTDIR@'],
  )
  py.extension_module(
    name,
    internal + wrapped + [wrappers, numpy_paths[1] / 'fortranobject.c'],
    c_args: numpy_includes + ['-O1'],
    fortran_args: common_flags + inlining + flags,
    link_args: inlining,
    dependencies: dependency('openmp', language: 'fortran'),
    link_language: 'fortran',
    install: true,
    subdir: 'threei',
  )
endforeach
