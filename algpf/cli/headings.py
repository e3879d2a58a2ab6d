"""The headings under which `--help` lists commands by their use, and options by their purpose."""

_USES = {
    "load models": "equivalent attach evaluate",
    "voltage stability and security": "margin boundary region qv hosting",
    "small-signal stability and dispatch": "stability opf",
    "all solutions": "solve count sweep verify check",
    "polynomial systems": "groebner discriminant",
    "case files": "info convert equations",
}
_OTHER_USE = "other commands"

_QUESTION = "what to find"
_PURPOSES = {
    "the case and its model": """--set --define --graph --bus-type --controls --load-law --hour
        --share-slack --dynamics --leave-out --loads --dispatch --shaft""",
    "limits and contingencies": "--limits --limit --switch-pv --outages --outage-rating",
    "method and accuracy": """--method --prove --no-prove --tolerance --pieces --points --start
        --strategy --verify --solver --hierarchy --gap --tighten --sphere --dense --merge""",
    "output": """--json --output --plot --format --watch --whole-curves --certificate --export
        --pandapower --attach --load-level --raw-version --load-level --raw-version""",
}

USES = (*_USES, _OTHER_USE)
PURPOSES = (_QUESTION, *_PURPOSES)


def use_of(command: str) -> str:
    """Return the one of `USES` that a command is listed under."""
    return next((use for use, names in _USES.items() if command in names.split()), _OTHER_USE)


def purpose_of(flag: str) -> str:
    """Return the one of `PURPOSES` that a flag is listed under. By default it is the first."""
    return next((title for title, flags in _PURPOSES.items() if flag in flags.split()), _QUESTION)
