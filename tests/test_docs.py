import doctest
import re
from pathlib import Path

import generate_api
import matplotlib.pyplot as plt
import pytest

from pymor_switched.simulation import signal

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding='utf-8') for path in [ROOT / 'README.md', *sorted((ROOT / 'docs').glob('*.md'))]}


@pytest.mark.filterwarnings('error::pymor_switched.ReductionWarning')
@pytest.mark.parametrize(
    'page', [page for page, text in PAGES.items() if '```python' in text], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec('\n'.join(re.findall(r'```python\n(.*?)```', PAGES[page], re.DOTALL)), namespace)
    plt.close('all')
    if page.name == 'README.md':
        assert (namespace['error'] <= namespace['bound']).all() and namespace['bound'].max() < 1e-4


def test_links_and_commands_name_existing_files():
    for page, text in PAGES.items():
        for target in re.findall(r'\]\((?!https:)([^)#]+)', text):
            assert (page.parent / target).exists(), (page, target)
        for script in re.findall(r'python (\S+/\S+\.py)', text):
            assert (ROOT / script).exists(), (page, script)


def test_api_reference_is_current():
    assert PAGES[ROOT / 'docs' / 'api.md'] == generate_api.reference(), 'run python docs/generate_api.py'


def test_docstring_examples():
    result = doctest.testmod(signal)
    assert result.attempted and not result.failed
