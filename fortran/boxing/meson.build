wrapped += files('neighbour_mapping.f90', 'kriging.f90', 'gradients.f90')
