internal += files()
wrapped += files('network.f90')
