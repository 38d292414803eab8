import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MPIEXEC = shutil.which('mpiexec', path=os.pathsep.join([str(Path(sys.executable).parent), os.environ.get('PATH', '')]))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (MPIEXEC and find_spec('mpi4py')), reason="needs the extra 'mpi'"),
]


def on_two_ranks(script, *arguments):
    folders = [*(str(ROOT / name) for name in ('tests', 'demos', 'demos/benchmarks')), os.environ.get('PYTHONPATH')]
    environment = os.environ | {'PYTHONPATH': os.pathsep.join(filter(None, folders))}
    done = subprocess.run(
        [MPIEXEC, '-n', '2', sys.executable, ROOT / script, *arguments],
        env=environment,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.parametrize('check', ['pool', 'arrays'])
def test_two_ranks_give_the_serial_results(check):
    assert 'passed' in on_two_ranks('tests/backends/on_two_ranks.py', check)


def test_demo():
    rows = [
        line.split() for line in on_two_ranks('demos/with_mpi_arrays.py', '30').splitlines() if line.endswith('True')
    ]
    assert len(rows) == 4 and [row[:3] for row in rows[:2]] == [row[:3] for row in rows[2:]]
