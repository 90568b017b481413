wrapped += files('counts.f90')
