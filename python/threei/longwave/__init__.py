"""Clear-sky longwave fluxes: 3IFlux and N-TbFlux."""
