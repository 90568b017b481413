internal += files('places.f90', 'clouds.f90', 'floors.f90', 'scene.f90', 'neighbours.f90')
wrapped += files('operator.f90', 'solver.f90', 'priors.f90', 'sharing.f90')
