internal += files('linear_algebra.f90')
wrapped += files()
