internal += files('places.f90', 'clouds.f90', 'boundaries.f90', 'scene.f90')
internal += files('lanes.f90', 'elimination.f90', 'information.f90', 'neighbours.f90')
wrapped += files('terciles.f90', 'operator.f90', 'solver.f90', 'gaussians.f90', 'priors.f90', 'sharing.f90')
