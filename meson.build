project(
  'threei', 'c', 'fortran',
  version: '0.3.0',
  license: 'MIT',
  meson_version: '>=1.1',
  default_options: ['buildtype=release'],
)

py = import('python').find_installation(pure: false)
package = py.get_install_dir() / 'threei'

subdir('fortran')

caches = run_command(
  py, '-c', 'import pathlib; r = pathlib.Path("python/threei"); print(*(p.parent.relative_to(r) / "__pycache__" for p in r.rglob("__init__.py")))',
  check: true,
).stdout().split()
install_subdir('python/threei', install_dir: package, strip_directory: true, exclude_directories: caches)
install_subdir('data', install_dir: package)
