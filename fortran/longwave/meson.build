internal += files()
wrapped += files('network.f90', 'budget.f90')
