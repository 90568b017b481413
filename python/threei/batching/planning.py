"""What each pass needs: its deltas and forecast, and whether the folder holds its product already."""

import hashlib
import json
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress

from threei.api.deltas import choose_deltas
from threei.batching.known_files import KnownFiles
from threei.batching.passes import Pass, product_name
from threei.batching.task import STATE_FOLDER, Job, Outcome, Receipt, Recipe
from threei.core.deltas import Deltas
from threei.formats.observations.passes import Description
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.forecast import Forecast

_SAME_START = 600.0  # s between the first lines of one pass's files


class Planner:
    def __init__(
        self,
        recipe: Recipe,
        known: KnownFiles,
        files: Mapping[str, tuple[Description, str]],
        passes: Sequence[Pass],
        deltas: Sequence[Deltas] | None,
        forecast: Forecast | None,
    ) -> None:
        """`files` gives each readable file's description and digest."""
        self._recipe, self._known, self._files, self._deltas, self._forecast = recipe, known, files, deltas, forecast
        self._present = {digest for _, digest in files.values()}
        made = {path.name.removesuffix(".receipt") for path in (recipe.folder / STATE_FOLDER).glob("*.receipt")}
        self._others = sorted(made - {item.name for item in passes})  # products that no pass of this run is named for

    def plan(self, item: Pass) -> Job | Outcome:
        """The job, or the outcome of a pass that is already done."""
        recipe, files = self._recipe, [self._files[path][0] for path in item.inputs]
        start = max(item.since, min(file.start for file in files))
        end = min(item.until, max(file.end for file in files))
        deltas = None if self._deltas is None else choose_deltas(self._deltas, item.platform, start, end)
        forecast = self._forecast and self._forecast.during(start, end, recipe.config.forecast.max_time_difference)
        made_from = {
            "settings": recipe.digest,
            "inputs": self._digests(item),
            "period": [start, end],
            "deltas": deltas and hashlib.sha256(deltas.text.encode()).hexdigest(),
            "forecast": forecast and sorted(map(self._known.digest, forecast.sources)),
            "data": recipe.data,
            "forward_model": forward_model(find_platform(item.platform)).digest,
        }
        own = self._receipt(item.name)
        if own and own["made_from"] == made_from and self._intact(item.name, own):
            return {"outcome": "skipped", **own["figures"]}
        earlier = self._under_other_names(item) | ({item.name: own} if own else {})
        lost = {name: it for name, it in earlier.items() if not self._present.issuperset(it["made_from"]["inputs"])}
        return Job(item, made_from, deltas, forecast, lost)

    def remove_superseded(self, item: Pass) -> list[str]:
        """Once the pass is done: the products that it had from a part of its inputs, which a grid would count twice."""
        removed = []
        for name, receipt in self._under_other_names(item).items():
            if set(receipt["made_from"]["inputs"]) < set(self._digests(item)) and self._intact(name, receipt):
                with suppress(OSError):
                    (self._recipe.folder / name).unlink()
                    removed.append(name)
                    self._recipe.receipt(name).unlink()
        return removed

    def _digests(self, item: Pass) -> list[str]:
        return sorted(self._files[path][1] for path in item.inputs)

    def _under_other_names(self, item: Pass) -> dict[str, Receipt]:
        """A pass changes its name when its leading file comes or goes."""
        times = (item.start - _SAME_START, item.start + _SAME_START)
        first, last = (bisect_left(self._others, product_name(item.platform, time)) for time in times)
        found, own = {name: self._receipt(name) for name in self._others[first:last]}, set(self._digests(item))
        return {name: it for name, it in found.items() if it and own.intersection(it["made_from"]["inputs"])}

    def _receipt(self, name: str) -> Receipt | None:
        """None if it is absent or damaged, or its product has gone."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            receipt: Receipt = json.loads(self._recipe.receipt(name).read_bytes())
            whole = receipt["product"] and set(receipt["made_from"]["inputs"]) and receipt["figures"]["accepted"] >= 0
            if whole and (self._recipe.folder / name).is_file():
                return receipt
        return None

    def _intact(self, name: str, receipt: Receipt) -> bool:
        with suppress(OSError):
            return self._known.digest(self._recipe.folder / name) == receipt["product"]
        return False
