"""Where the experiments' tables and figures go, and the error that they measure."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

FOLDER = Path('results')


def write_table(folder, name, header, rows):
    """Print a Markdown table, and save it."""
    cells = [[f'{value:.1e}' if isinstance(value, float) else str(value) for value in row] for row in rows]
    text = '\n'.join(f'| {" | ".join(row)} |' for row in [header, ['---'] * len(header), *cells])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f'{name}.md').write_text(text + '\n', encoding='utf-8')
    print(text)


def write_figure(folder, name, ax):
    folder.mkdir(parents=True, exist_ok=True)
    ax.figure.savefig(folder / f'{name}.png', dpi=110)
    plt.close(ax.figure)
    print(f'Saved {folder / name}.png.')


def l2_norm(values, times):
    squares = (np.atleast_2d(values) ** 2).sum(axis=0)
    return float(np.sqrt(times[1] * (squares.sum() - (squares[0] + squares[-1]) / 2)))
