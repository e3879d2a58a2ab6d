"""Copy a script, and each file that it may name, into a folder where it can run.

The language is not parsed. Any word that names a file beside a script, in whatever letter case, is
copied under that spelling, and the engine decides whether it is one. Lines that only
draw or print are left blank, with the files of coordinates that they name.
"""

import os
import re
from functools import cache
from pathlib import Path

from algpf.runtime.errors import InputError
from algpf.runtime.text import decode, read_bytes

_QUOTED = re.compile(r'"([^"\n]+)"|\'([^\'\n]+)\'|\(([^()=\n]+)\)|\[([^\[\]=\n]+)\]')
_BARE = re.compile(r"[^\s=,()\[\]{}\"'!]+")
_ONLY_SHOWS = re.compile(
    r"(?im)^[ \t]*(?:buscoords?|latlongcoords|giscoords|setbusxy|interpolate|rotate|addbusmarker"
    r"|plot|di_plot|visualize|comparecases|yearlycurves|show|dump|fileedit|formedit|panel|top|help)"
    r"(?![^\s,])(?!.*\*/).*(?:\n[ \t]*~.*)*"
)
_NO_ROW = re.compile(r"(?im)^(?:[ \t,;]*|sep=.)\n")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")  # found in any binary file, and in no text
_LIBRARIES = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")  # a user model would run one
_BINARY, _TABLES = (".sng", ".dbl"), (".csv",)


class Mirror:
    """A copy of the file at the absolute path p is at `root` / p.

    `left_out` tells why each file that could not be copied was not, by its name in lower case.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.left_out: dict[str, str] = {}
        self._listing = cache(_listing)
        self._folders: dict[Path, Path] = {}  # that a script may change to, and how it spells them
        self._copied: set[Path] = set()

    def copy(self, script: Path) -> Path:
        """Return the place of a script's copy."""
        script = Path(os.path.abspath(script))
        waiting = [(script, script)]
        for real, spelt in waiting:
            if spelt not in self._copied:
                self._copied.add(spelt)
                waiting += self._copy_one(real, spelt, is_first=len(waiting) == 1)
        return self._place(script)

    def _place(self, path: Path) -> Path:
        return self.root / path.relative_to(path.anchor)

    def _copy_one(self, real: Path, spelt: Path, is_first: bool) -> list[tuple[Path, Path]]:
        """Copy a file, and return those that it names."""
        named: list[tuple[Path, Path]] = []
        try:
            data = read_bytes(real)
            if real.suffix.lower() not in _BINARY:
                text = _text(data, str(real))
                if real.suffix.lower() in _TABLES:
                    text = _plain_table(text)
                else:
                    self._folders[real.parent] = spelt.parent
                    text = _ONLY_SHOWS.sub(lambda lines: "\n" * lines[0].count("\n"), text)
                    text = self._scanned(text, real.parent, named)
                data = f"{text}\n".encode()
        except InputError as error:
            if is_first:
                raise
            self.left_out[real.name.lower()] = str(error)
            return []  # if the word did mean this file, the engine will miss it
        if not data.startswith(_LIBRARIES):
            self._place(spelt).parent.mkdir(parents=True, exist_ok=True)
            self._place(spelt).write_bytes(data)
        return named

    def _scanned(self, text: str, home: Path, named: list[tuple[Path, Path]]) -> str:
        """Add the files that a text names. Return it with absolute names led into the mirror."""
        quoted = (word.strip() for match in _QUOTED.findall(text) for word in match if word)
        words = dict.fromkeys([*quoted, *_BARE.findall(text)])
        for word in (word for word in words if word.lower() in ("cd", "datapath")):
            for after in re.findall(rf"(?m)\b{word}[ \t=]+[\"'(\[]?([^\"')\]\n!]+)", text):
                path = after.strip().replace("\\", "/")
                if (folder := self._found(home, path)) and folder.is_dir():
                    spelt = self._folders[folder] = _joined(self._folders[home], path)
                    self._place(spelt).mkdir(parents=True, exist_ok=True)
                    text = self._led(text, after.strip(), spelt)
        for folder, spelt in list(self._folders.items()):
            here = self._listing(folder)
            for word in words:
                path, low = word.replace("\\", "/"), word.lower()
                if "/" not in path and low not in here and f"{low}.dss" not in here:
                    continue
                for name in (path, f"{path}.dss"):
                    if (file := self._found(folder, name)) and file.is_file():
                        named.append((file, _joined(spelt, name)))
                        text = self._led(text, word, _joined(spelt, path))
        return text

    def _led(self, text: str, word: str, spelt: Path) -> str:
        if not word.startswith("/"):
            return text
        return re.sub(rf"(?<![\w./-]){re.escape(word)}", lambda _: str(self._place(spelt)), text)

    def _found(self, folder: Path, path: str) -> Path | None:
        """Follow a path from a folder, preferring the exact spelling of each name."""
        place = Path("/") if path.startswith("/") else folder
        for part in filter(None, path.split("/")):
            names = self._listing(place).get(part.lower(), [])
            if part not in (".", "..") and not names:
                return None
            place = _joined(place, part if part in names or not names else names[0])
        return place


def _text(data: bytes, name: str) -> str:
    """Decode a script. Exports leave stray NUL bytes in them, which OpenDSS passes over."""
    try:
        return decode(data, name)
    except InputError:
        if _CONTROL.search(data):
            raise
        return decode(data.replace(b"\0", b" "), name)


def _plain_table(text: str) -> str:
    """Undo what spreadsheets add. OpenDSS would read each row without a number as a zero."""
    text = _NO_ROW.sub("", f"{text}\n").removesuffix("\n")
    if ";" in text and not re.search(r"[^\d\s;,.eE+-]", text):
        return text.replace(",", ".").replace(";", ",")
    return text


def _joined(folder: Path, path: str) -> Path:
    return Path(os.path.normpath(folder / path).replace("//", "/"))


def _listing(folder: Path) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    try:
        for name in sorted(os.listdir(folder)):
            names.setdefault(name.lower(), []).append(name)
    except OSError:
        pass
    return names
