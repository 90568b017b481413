internal += files('neighbours.f90', 'box_model.f90', 'box_errors.f90', 'box_solver.f90')
internal += files('box_results.f90')
wrapped += files('spot_groups.f90', 'priors.f90', 'joint.f90', 'sharing.f90')
