"""A Griffe extension that has the docstrings' examples shown as code."""

import re

import griffe


class Examples(griffe.Extension):
    """Griffe reads doctests only under the heading "Examples", and ours say "Example"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
