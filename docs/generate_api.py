"""Write api.md from the docstrings: python docs/generate_api.py"""

import inspect
import re
from importlib import import_module
from pathlib import Path

MODULES = ('pymor_switched', 'pymor_switched.examples', 'pymor_switched.plotting', 'pymor_switched.gle.constants')
SECTION = re.compile(r'^(\w+)\n-{3,}\n', re.MULTILINE)


def markdown(docstring):
    text, *sections = SECTION.split(inspect.cleandoc(docstring))
    parts = [text.strip()]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == 'Examples':
            parts.append(f'```pycon\n{body.strip()}\n```')
        else:
            entries = re.findall(r'^(\S.*)\n((?:    .*\n?)+)', body, re.MULTILINE)
            parts += [f'{title}:', '\n'.join(f'- `{name}`: {" ".join(words.split())}' for name, words in entries)]
    return '\n\n'.join(parts)


def call(name, function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name not in ('self', 'cls')]
    return f'`{name}{inspect.Signature(plain)}`'


def members(cls):
    """The documented public methods that the package defines for a class."""
    found = {}
    for base in cls.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith('pymor_switched') else ():
            function = getattr(member, '__func__', member)
            inherited = any(hasattr(other, name) for other in cls.__mro__ if other.__module__.startswith('pymor.'))
            if not name.startswith('_') and inspect.isfunction(function) and function.__doc__ and not inherited:
                found.setdefault(name, function)
    return found


def reference():
    parts = ['# API reference', 'Generated from the docstrings by `docs/generate_api.py`.']
    for module in map(import_module, MODULES):
        parts.append(f'## {module.__name__}')
        for name in module.__all__:
            item = getattr(module, name)
            parts.append(f'### {name}')
            if not inspect.isclass(item):
                parts.append(call(name, item))
            elif hasattr(item, '_init_arguments'):
                parts.append(call(name, item.__init__))
            parts.append(markdown(item.__doc__))
            for method, function in members(item).items() if inspect.isclass(item) else ():
                parts += [f'#### {name}.{method}', call(method, function), markdown(function.__doc__)]
    return '\n\n'.join(parts) + '\n'


if __name__ == '__main__':
    Path(__file__).with_name('api.md').write_text(reference(), encoding='utf-8')
