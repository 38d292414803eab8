"""Running the Python blocks of a Markdown page."""

import re

import matplotlib.pyplot as plt

PYTHON_BLOCK = re.compile(r'^```python\n(.*?)^```', re.DOTALL | re.MULTILINE)


def python_blocks(page):
    return PYTHON_BLOCK.findall(page.read_text(encoding='utf-8'))


def run_page(page):
    """Run the blocks as one script, and return its variables."""
    variables = {}
    try:
        exec(compile('\n'.join(python_blocks(page)), f'<blocks of {page.name}>', 'exec'), variables)
    finally:
        plt.close('all')
    return variables
