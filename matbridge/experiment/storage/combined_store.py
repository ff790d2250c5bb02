"""Several stores of one problem, or a choice of their algorithms, read as if they were one."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from matbridge.arrays import Floats
from matbridge.experiment.storage.description import find_conflicts
from matbridge.experiment.storage.store import KEY_COLUMNS, ResultKey, Store


class CombinedStore:
    """It has the methods of `Store` that read results. Each algorithm lies in one of the stores."""

    def __init__(self, store: Store, only: Collection[str] | None = None) -> None:
        """Start with one store. With `only`, all other algorithms are left out."""
        self._only = only
        self._stores: list[Store] = []
        self._store_of: dict[str, Store] = {}
        self._description: dict[str, Any] = store.description() | {"algorithms": {}}
        self.add(store)

    def add(self, store: Store) -> bool:
        """Add a store if it holds other algorithms of the same experiment, and return True."""
        ours = self._description
        theirs = store.description()
        algorithms = theirs["algorithms"].items()
        chosen = {k: entry for k, entry in algorithms if self._only is None or k in self._only}
        shared = {"algorithms": (), "objectives": ours["objectives"].keys() & theirs["objectives"]}
        conflicts = find_conflicts(ours, theirs, shared) + find_conflicts(theirs, ours, shared)
        if conflicts or chosen.keys() & ours["algorithms"]:
            return False
        ours["algorithms"] |= chosen
        for section in ("objectives", "corrections"):
            ours[section] = ours[section] | theirs[section]
        self._stores.append(store)
        self._store_of |= dict.fromkeys(chosen, store)
        return True

    def description(self) -> dict[str, Any]:
        return self._description

    def planned(self) -> dict[ResultKey, int]:
        pairs = (pair for store in self._stores for pair in store.planned().items())
        return {key: trials for key, trials in sorted(pairs) if key[0] in self._store_of}

    def runs(self) -> list[dict[str, Any]]:
        return [run for store in self._stores for run in store.runs()]

    def trials(self) -> pd.DataFrame:
        return self._chosen_rows([store.trials() for store in self._stores])

    def details(self) -> pd.DataFrame:
        return self._chosen_rows([store.details() for store in self._stores])

    def _chosen_rows(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat([table for table in tables if len(table)] or tables[:1])
        table = table[table["algorithm"].isin(list(self._store_of))]
        return table.sort_values(KEY_COLUMNS, ignore_index=True)

    def controls(self, key: ResultKey) -> dict[int, Floats]:
        return self._store_of[key[0]].controls(key)

    def arrays(self, kind: str, key: ResultKey, width: int) -> dict[int, Floats]:
        return self._store_of[key[0]].arrays(kind, key, width)
