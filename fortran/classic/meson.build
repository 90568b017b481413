internal += files('linear_algebra.f90', 'cloud_records.f90')
wrapped += files(
  'regression.f90', 'subsets.f90', 'clusters.f90', 'cloud_tests.f90', 'proximity.f90', 'inversion.f90',
  'cloud_top.f90', 'ridge.f90', 'black_clouds.f90', 'linearisation.f90',
)
