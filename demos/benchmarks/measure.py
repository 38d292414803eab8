"""Time and peak memory of one call, each in a process of its own."""

import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

from pymor.core.logger import set_log_levels

sys.path.append(str(Path(__file__).parents[1]))  # for report.py


@dataclass
class Measurement:
    """`megabytes` is the peak resident memory beyond that of the interpreter with its imports."""

    seconds: float
    megabytes: float
    result: object


def measure(prepare, *args, repeat=1):
    """`prepare(*args)` returns the function to time. The fastest of `repeat` runs counts, each prepared anew."""
    with ProcessPoolExecutor(1, get_context('spawn')) as executor:
        return executor.submit(_run, prepare, args, repeat).result()


def _run(prepare, args, repeat):
    set_log_levels({'pymor': 'ERROR'})
    base, times, peak = _peak_megabytes(), [], None
    for _ in range(repeat):
        function = prepare(*args)
        start = perf_counter()
        result = function()
        times.append(perf_counter() - start)
        peak = peak or _peak_megabytes()
    return Measurement(min(times), peak - base, result)


def _peak_megabytes():
    if sys.platform == 'linux':  # ru_maxrss would start at the parent's peak
        status = Path(f'/proc/{os.getpid()}/status').read_text()
        return int(status.split('VmHWM:')[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def print_row(*cells, header=False):
    """One row of a Markdown table."""
    texts = [
        f'{cell:.0f}'
        if isinstance(cell, float) and cell >= 100
        else f'{cell:.3g}'
        if isinstance(cell, float)
        else str(cell)
        for cell in cells
    ]
    print(f'| {" | ".join(texts)} |' + ('\n' + '|---' * len(cells) + '|' if header else ''), flush=True)
