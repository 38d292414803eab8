"""The code of the README and the manual of release 0.1.0, kept unchanged in `manual/`, still does what it did."""

from pathlib import Path

import numpy as np
import pytest
from pages import run_page

from pymor_switched import SwitchedLTIModel

MANUAL = Path(__file__).parent / 'manual'
pytestmark = pytest.mark.filterwarnings('error::pymor_switched.ReductionWarning')


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_readme():
    page = run_page(MANUAL / 'README.md')
    assert page['rom'].order == 20 and page['rom'].error_estimator.certified
    assert np.all(page['error'] <= page['bound']) and page['bound'].max() < 1e-4


@pytest.mark.slow
def test_tutorial():
    page = run_page(MANUAL / 'tutorial.md')
    assert np.all(abs(page['y'] - page['y_r']) <= page['bound']) and page['bound'].max() <= 1e-4
    assert SwitchedLTIModel.from_mat_file('rod_reduced.mat').order == page['rom'].order
    assert Path('rod.png').exists()


def test_own_model():
    page = run_page(MANUAL / 'own-model.md')
    assert page['y'].shape == (1, 1001) and page['y'][0, 0] == 1
    assert page['fields'] in page['fom'].solution_space and len(page['fields']) == 101


def test_files():
    page = run_page(MANUAL / 'files.md')
    outputs = [SwitchedLTIModel.from_mat_file(name, T=5).output(1, input=1) for name in ('model.mat', 'copy.mat')]
    assert np.allclose(outputs, page['fom'].output(1, input=1))


def test_certification():
    page = run_page(MANUAL / 'certification.md')
    assert page['bound'].total == pytest.approx(sum(page['bound'].terms.values()))
    assert page['rom'].stability().arbitrary_switching


def test_parallel():
    page = run_page(MANUAL / 'parallel.md')
    assert np.all(abs(page['fom'].outputs(page['scenarios']) - page['y']) <= page['bounds'])


def test_solver():
    solution = run_page(MANUAL / 'solver.md')['solution']
    assert solution.certified and solution.error_bound <= 1e-4
