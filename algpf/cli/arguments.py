"""Turn the words of a command line into keyword arguments.

This sits on argparse because importing a larger library would take longer than a small job does.
"""

import argparse
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

from algpf.cli.headings import PURPOSES, purpose_of
from algpf.cli.output import show
from algpf.runtime.errors import InputError


def once(option: "Option", values: list[Any]) -> Any:
    """Gather a flag that has one value. A second one would leave the first ignored."""
    for other in values[1:]:
        if other != values[0]:
            raise InputError(f"{option.flag} is given twice, as {values[0]} and {other}. Keep one.")
    return values[0]


def each(option: "Option", values: list[Any]) -> list[Any]:
    """Gather a flag that repeats."""
    return values


def named(
    read: Callable[[str], Any] = str, bare: bool = False
) -> Callable[["Option", list[str]], dict[str, Any]]:
    """Gather NAME=VALUE words, and `read` each value. A `bare` NAME, if allowed, gets None."""

    def gather(option: Option, words: list[str]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for word in words:
            name, equals, text = (part.strip() for part in word.partition("="))
            if not equals and not bare:
                raise InputError(f"{option.flag} {word}: write {option.metavar}.")
            value = read(text) if equals else None
            if values.setdefault(name, value) != value:
                raise InputError(f"{option.flag} {name} is given twice, differently. Keep one.")
        return values

    return gather


class Option(NamedTuple):
    """A flag, or without dashes a positional argument, which is optional if it is in [brackets].

    A flag takes a value of `kind` for each word of `metavar`. `gather` turns the values of all its
    occurrences into one argument, whose `keyword` is by default the flag's own name. Without
    a `group`, the help lists it where `headings` says.
    """

    flag: str
    metavar: str
    help: str
    kind: Callable[[str], Any] = str
    gather: Callable[["Option", list[Any]], Any] = once
    keyword: str = ""
    group: str = ""


class _Parser(argparse.ArgumentParser):
    """Reports a wrong command line in one line, like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See {self.prog} --help.")

    def print_help(self, file: object = None) -> None:
        show(self.format_help().splitlines())


def parse(name: str, text: str, options: Sequence[Option], words: Sequence[str]) -> dict[str, Any]:
    """Return the arguments that were given. The others keep the defaults that they have in Python.

    `text` is the command's help. Of two flags with one keyword, the later in `options` decides.
    """
    description, _, example = inspect.cleandoc(text).partition("\n\nExample:")
    positional = [option.metavar for option in options if not option.flag.startswith("-")]
    parser = _Parser(
        f"algpf {name}",
        usage=" ".join(["%(prog)s", *positional, "[options]"]),
        description=description,
        epilog=f"Example:{example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,  # An abbreviation would break when a later version adds a flag.
    )
    parser.add_argument("-h", "--help", action="help", help=argparse.SUPPRESS)
    titles = dict.fromkeys([*PURPOSES, *(option.group for option in options if option.group)])
    groups = {title: parser.add_argument_group(title) for title in titles}
    for option in options:
        title = option.group or purpose_of(option.flag)
        group = groups[title] if option.flag.startswith("-") else parser
        group.add_argument(option.flag, **_settings(option))
    found = vars(parser.parse_args(words))
    return {
        option.keyword or option.flag.lstrip("-").replace("-", "_"): (
            option.gather(option, value) if option.flag.startswith("-") else value
        )
        for option in options
        if (value := found[option.flag]) is not None
    }


def _settings(option: Option) -> dict[str, Any]:
    names = option.metavar.strip("[]").split()
    settings: dict[str, Any] = {"help": option.help or argparse.SUPPRESS}
    if not names:
        return settings | {"dest": option.flag, "action": "append_const", "const": True}
    settings |= {"type": option.kind, "metavar": names[0]}
    if not option.flag.startswith("-"):
        return settings | {"nargs": "?" if option.metavar.startswith("[") else None}
    if names[1:]:
        settings |= {"nargs": len(names), "metavar": tuple(names)}
    return settings | {"dest": option.flag, "action": "append"}
