"""Draw the result of the README's example as docs/rod.png: python docs/draw_rod.py"""

import re
from pathlib import Path

import matplotlib.pyplot as plt

from pymor_switched.plotting import plot_outputs

DOCS = Path(__file__).parent


def main() -> None:
    readme = (DOCS.parent / 'README.md').read_text(encoding='utf-8')
    example: dict = {}
    exec(re.findall(r'```python\n(.*?)```', readme, re.DOTALL)[0], example)
    fom = example['fom']
    full = fom.output(example['q'], input=example['u'])

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.4), width_ratios=(3, 2), layout='constrained')
    name = f'order {example["rom"].order}'
    plot_outputs(fom.times, example['y'], example['q'], reference=full, ax=left, labels=[name])
    left.set_ylabel('output')
    right.semilogy(fom.times[1:], example['bound'][0, 1:], color='C3', linewidth=2.5, alpha=0.6, label='bound')
    right.semilogy(fom.times[1:], example['error'][0, 1:], color='k', linewidth=0.7, label='error')
    right.set(xlabel='time', xlim=(0, fom.T))
    right.legend(fontsize='small', loc='lower right')
    figure.savefig(DOCS / 'rod.png', dpi=90)


if __name__ == '__main__':
    main()
