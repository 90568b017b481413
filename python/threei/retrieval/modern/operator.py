"""The observation operator: from states to radiances and their Jacobian. docs/modern.md gives its equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.core.levels import LEVELS, PRESSURE
from threei.forward.cloud import cloud_optics, falling_ice, near_4_3_microns
from threei.forward.model import ForwardModel, checked
from threei.forward.surface import emissivity_terms, penetration
from threei.retrieval.modern.unknowns import MODES, Layout

_GROUND_LAYER = 60.0  # hPa over which `ground_layer` falls by a factor e
_LOWEST_SUN = 0.05


@dataclass(frozen=True)
class Givens:
    """What the operator takes as known, (box,) unless it says otherwise."""

    co2: Array  # ppmv
    sun: Array  # cosine of the solar zenith angle; 0 at night
    matte: Array  # the share of the ground that scatters sunlight evenly
    liquid_pressure: Array  # hPa, about which the liquid water lies
    cloud_ice: Array  # (box, deck): the share that is frozen
    emissivity: Array  # (box, channel), which the unknowns of that name change
    liquid_absorption: Array  # (box, channel) m2 kg-1


def ground_shape(surface_pressure: Array) -> Array:
    """(box, level) K for each K of `ground_layer`."""
    return np.exp(np.minimum(PRESSURE.astype(np.float32) - surface_pressure[:, None], 0) / np.float32(_GROUND_LAYER))


@dataclass(frozen=True, eq=False)
class Operator:
    model: ForwardModel
    layout: Layout
    shapes: Array | None = None  # (mode, level): needed for derivatives
    saturation: float = 0.87  # a band's optical depth grows as this power of the path's length

    @cached_property
    def optics(self) -> Array:
        return cloud_optics(self.model.wavenumber).astype(np.float32)

    @cached_property
    def spectra(self) -> Array:
        """(5 + term, channel), as `spectra` in scene.f90."""
        channels = self.model.platform.channels
        sunlight = self.model.solar_irradiance * channels.having("sunlit")
        rows = channels.infrared, sunlight, falling_ice(channels), penetration(channels), near_4_3_microns(channels)
        return np.vstack([*rows, emissivity_terms(channels)], dtype=np.float32)

    def radiances(self, profiles: Array, state: Array, givens: Givens) -> Array:
        """(box, group, channel). `profiles` is (box, 4, level): T, ln q and ln O3 with the state's modes and ground
        layer in them, and `ground_shape`.
        """
        return self._observe(profiles, state, givens)[0]

    def with_clear_sky(self, profiles: Array, state: Array, givens: Givens) -> tuple[Array, Array]:
        """The radiances, and those without cloud, liquid water, falling ice or sunlight, (box, channel)."""
        return self._observe(profiles, state, givens, cleared=len(state))[:2]

    def linearise(self, profiles: Array, state: Array, givens: Givens) -> tuple[Array, Array]:
        """The radiances, and their Jacobian, (box, unknown, group, channel)."""
        radiance, _, jacobian = self._observe(profiles, state, givens, derived=len(state))
        return radiance, jacobian

    def _observe(
        self, profiles: Array, state: Array, givens: Givens, cleared: int = 0, derived: int = 0
    ) -> tuple[Array, Array, Array]:
        shape = self.layout.groups, len(self.model.wavenumber)
        radiance, clear = np.empty((len(state), *shape), np.float32), np.empty((cleared, shape[1]), np.float32)
        jacobian = np.empty((derived, state.shape[1], *shape), np.float32)
        secant = state[:, self.layout["secant"].start]
        paths = (1 + 1 / (secant * np.maximum(givens.sun, _LOWEST_SUN))) ** self.saturation
        conditions = givens.co2, givens.sun, paths, givens.matte, givens.liquid_pressure, givens.cloud_ice
        shapes = np.zeros((sum(int(item.size) for item in MODES), LEVELS)) if self.shapes is None else self.shapes
        ok = fortran.threei_operator.observe(
            self.model.table,
            self.optics.T,
            self.spectra.T,
            to_fortran(shapes, np.float32),
            self.layout.first,
            to_fortran(profiles, np.float32),
            to_fortran(np.column_stack(conditions), np.float32),
            to_fortran(np.stack([givens.emissivity, givens.liquid_absorption], axis=1), np.float32),
            to_fortran(state, np.float32),
            radiance.T,
            clear.T,
            jacobian.T,
        )
        checked((ok,))
        return radiance, clear, jacobian
