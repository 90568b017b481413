project(
  'threei', 'c', 'fortran',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.1',
  default_options: ['buildtype=release'],
)

py = import('python').find_installation(pure: false)
package = py.get_install_dir() / 'threei'

subdir('fortran')

install_subdir('python/threei', install_dir: package, strip_directory: true, exclude_directories: [
  '__pycache__', 'calibration/__pycache__', 'cli/__pycache__', 'formats/__pycache__', 'forward/__pycache__',
  'instruments/__pycache__', 'library/__pycache__', 'longwave/__pycache__', 'products/__pycache__',
  'retrieval/__pycache__',
])
install_subdir('data', install_dir: package)
