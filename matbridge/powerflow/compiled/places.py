"""Where the kernel keeps the admittances that differ between candidates."""

import numpy as np

from matbridge.arrays import Bools
from matbridge.powerflow.compiled.kernel_data import FIXED, records
from matbridge.powerflow.network import Admittances, Network


class Places:
    """An entry of Ybus is a sum of parts, which are the corners of branches and the shunts.

    The varied parts get the first places. An entry that is one of them alone shares its place.
    """

    def __init__(self, network: Network, own: Admittances, branches: Bools, shunts: Bools) -> None:
        """`own` is the case's; `branches` and `shunts` say which vary."""
        self.of_branches = np.where(branches, 4 * np.cumsum(branches) - 4, FIXED).astype(np.int32)
        after_branches = 4 * branches.sum() + np.cumsum(shunts) - 1
        self.of_shunts = np.where(shunts, after_branches, FIXED).astype(np.int32)
        corners = [np.where(branches, self.of_branches + corner, FIXED) for corner in range(4)]
        of_parts = np.concatenate([*corners, self.of_shunts])
        entry = network.entry_of_part
        varied = of_parts != FIXED

        alone = np.bincount(entry)[entry] == 1
        self.of_entries = np.full(len(network.row) + 1, FIXED, np.int32)
        self.of_entries[entry[alone]] = of_parts[alone]
        summands = np.flatnonzero(varied & ~alone)
        summands = summands[np.argsort(entry[summands], kind="stable")]
        sums, first, lengths = np.unique(entry[summands], return_index=True, return_counts=True)
        self.count = int(varied.sum()) + len(sums)
        self.of_entries[sums] = np.arange(varied.sum(), self.count)

        fixed = np.zeros(len(network.row), complex)
        np.add.at(fixed, entry[~varied], np.vstack(own)[~varied, 0])
        self.summands = records(place=of_parts[summands])
        self.sums = records(
            place=self.of_entries[sums],
            fixed=fixed[sums],
            first_summand=first,
            end_summand=first + lengths,
        )
