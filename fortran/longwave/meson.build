wrapped += files('budget.f90')
