"""The paper's second table: the largest eigenvalue of each observability LMI, before and after tightening."""

from pathlib import Path

import black_scholes_setup as setup
import cyclopts
import numpy as np
from publish import FOLDER, write_table


def compute(n):
    """One row before and one after tightening, with a column for each mode."""
    fom, rows = setup.model(n), []
    for tighten in (False, True):
        rows.append([])
        for mode, (_, S) in zip(fom.modes, setup.reductor(fom, tighten=tighten).gramian_factors(), strict=True):
            half = mode.A.matrix.T @ S.to_numpy() @ S.to_numpy().T
            rows[-1].append(np.linalg.eigvalsh(half + half.T + mode.C.matrix.T @ mode.C.matrix)[-1])
    return np.array(rows)


def main(n: int = 1000, folder: Path = FOLDER):
    before, after = compute(n)
    write_table(
        folder, 'tightening_table', ['', *(f'mode {j}' for j in range(4))], [['before', *before], ['after', *after]]
    )


if __name__ == '__main__':
    cyclopts.run(main)
