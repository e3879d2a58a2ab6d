"""Turn algpf's docstrings, which are plain text with lines of "name: meaning", into Sphinx's."""

import inspect
import re

import algpf


def _arguments(member):
    try:
        return inspect.signature(member).parameters
    except (TypeError, ValueError):
        return {}


def _escaped(line):
    """Keep the signs that reStructuredText reads as markup, as in |V|, outside of `code`."""
    return re.sub(r"(`[^`]*`)|([*|]|_\b)", lambda part: part[1] or f"\\{part[2]}", line)


def _convert(app, kind, name, member, options, lines):
    arguments, converted, in_example, in_arguments = _arguments(member), [], False, False
    for line in lines:
        in_example = bool(line) and (in_example or line.lstrip().startswith(">>>"))
        is_argument = line.partition(": ")[0] in arguments and ": " in line
        if in_example:
            converted.append(line)
        elif is_argument:
            converted += (
                [f":param {_escaped(line)}"] if in_arguments else ["", f":param {_escaped(line)}"]
            )
        else:
            converted.append(_escaped(line))
        in_arguments = is_argument or (in_arguments and line.startswith(" "))
    lines[:] = converted


def _hide_constructor(app, kind, name, member, options, signature, returned):
    """A result is made by its study, and its fields are listed below it anyway."""
    if kind == "class" and issubclass(member, algpf.Result):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-docstring", _convert)
    app.connect("autodoc-process-signature", _hide_constructor)
