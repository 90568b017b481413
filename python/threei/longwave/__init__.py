"""Longwave fluxes: 3IFlux and N-TbFlux under clear skies, and the OLR of all skies."""
