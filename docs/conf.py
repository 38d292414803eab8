"""The manual as a site, which builds and displays without a network: sphinx-build -W docs build/site"""

import os
import re
import sys
from importlib import import_module
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

# Document this checkout, whatever is installed. The kernels that run the pages also import the demos.
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
os.environ['PYTHONPATH'] = os.pathsep.join(filter(None, [str(ROOT), str(ROOT / 'demos'), os.getenv('PYTHONPATH')]))

project = 'pymor_switched'
author = 'the pymor_switched developers'
extensions = ['myst_nb', 'sphinx.ext.autodoc', 'sphinx.ext.napoleon', 'sphinx.ext.mathjax', 'sphinx-mathjax-offline']

myst_enable_extensions = ['dollarmath', 'amsmath']
myst_heading_anchors = 4  # so that page.md#heading leads to the same place on the site and in the plain files

nb_execution_mode = 'force'
nb_execution_in_temp = True
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_merge_streams = True

default_role = 'py:obj'  # `name` in a docstring is code, and a link if there is such an object
add_module_names = False
autodoc_member_order = 'bysource'
autodoc_inherit_docstrings = False
autodoc_typehints = 'none'  # the unions of all that an argument accepts would fill the page
napoleon_attr_annotations = False
toc_object_entries_show_parents = 'hide'

html_theme = 'sphinx_book_theme'
html_title = project
html_show_copyright = False
html_static_path = ['_static']
html_css_files = ['site.css']
html_theme_options = {'use_download_button': False, 'footer_content_items': [], 'navbar_persistent': []}

NOTEBOOK_HEADER = """---
file_format: mystnb
kernelspec: {name: python3, display_name: Python}
---
"""

FIRST_CELL = """```{code-cell} ipython3
:tags: [remove-cell]
%config InteractiveShell.ast_node_interactivity = 'none'
%matplotlib inline
__import__('pymor.core.logger').core.logger.set_log_levels({'pymor': 'WARN'})
__import__('warnings').simplefilter('error', __import__('pymor_switched').ReductionWarning)
```

"""
"""A page shows what a script would print and plot, without the values of expressions or pyMOR's progress.

A `ReductionWarning` fails the build. The cell binds no names, so a page that forgets an import fails too.
"""

PYTHON_FENCE = re.compile(r'^```python$', re.MULTILINE)

PYMOR_REFERENCE = 'https://docs.pymor.org/latest/autoapi'

PYMOR_MODULES = (
    'pymor.algorithms.timestepping',
    'pymor.analyticalproblems.functions',
    'pymor.models.basic',
    'pymor.models.interface',
    'pymor.models.iosys',
    'pymor.operators.interface',
    'pymor.parallel.interface',
    'pymor.parameters.base',
    'pymor.solvers.interface',
    'pymor.solvers.matrix_equations.equations',
    'pymor.solvers.matrix_equations.interface',
    'pymor.vectorarrays.interface',
)
"""The modules whose classes a docstring may name without their path."""

CODE_OR_SUBSTITUTION = re.compile(r'(?P<code>`[^`]+`)(?P<suffix>\w*)|\|(?P<words>\w[\w ]*)\|')


def run_python_blocks(app: Sphinx, docname: str, source: list[str]) -> None:
    """Make a notebook of each page with Python blocks, which thereby stays plain Markdown in the repository."""
    first = PYTHON_FENCE.search(source[0])
    if first:
        text = source[0][: first.start()] + FIRST_CELL + source[0][first.start() :]
        source[0] = NOTEBOOK_HEADER + PYTHON_FENCE.sub('```{code-cell} ipython3', text)


def pymor_class(name: str) -> type | None:
    """The class of pyMOR with this full or short name."""
    path, _, short_name = name.rpartition('.')
    modules = [path] if path.startswith('pymor.') else PYMOR_MODULES
    for module in modules:
        found = getattr(import_module(module), short_name, None)
        if isinstance(found, type) and found.__module__ == module:
            return found
    return None


def link_to_pymor(app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element) -> nodes.Node | None:
    """Form the address from the name of the class, since intersphinx would have to fetch an inventory."""
    target = pymor_class(node['reftarget']) if node.get('refdomain') == 'py' else None
    if target is None:
        return None
    module = target.__module__
    address = f'{PYMOR_REFERENCE}/{module.replace(".", "/")}/index.html#{module}.{target.__name__}'
    return nodes.reference('', '', text, internal=False, refuri=address)


def valid_markup(match: re.Match[str]) -> str:
    if match['words']:  # one of pyMOR's |substitutions|, which only its own site defines
        return f'`{match["words"]}`' if pymor_class(match['words']) else match['words']
    if match['suffix']:  # reStructuredText needs an escaped space in the plural `Operator`s
        return f'{match["code"]}\\ {match["suffix"]}'
    return match['code']


def mend_docstring(app: Sphinx, what: str, name: str, item: object, options: object, lines: list[str]) -> None:
    text = '\n'.join(lines)
    if getattr(item, '__module__', '').startswith('pymor.'):
        # pyMOR describes the result of any model. api.md says what it is for a switched one.
        text = text.partition('Returns\n-------')[0]
    lines[:] = CODE_OR_SUBSTITUTION.sub(valid_markup, text).split('\n')


def setup(app: Sphinx) -> None:
    app.connect('source-read', run_python_blocks)
    app.connect('autodoc-process-docstring', mend_docstring, priority=0)  # before napoleon reads the sections
    app.connect('missing-reference', link_to_pymor)
