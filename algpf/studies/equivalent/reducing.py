"""What the results that put load models in a network have in common."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, TypeVar

from algpf.grid.network import Network
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.numbers import Number
from algpf.runtime.result import Result
from algpf.studies.common.exports import convert, export


@dataclass(frozen=True, kw_only=True)
class Reducing(Result):
    """A result whose `reduced` network can be written for other programs."""

    NETWORKS: ClassVar[tuple[str, ...]] = (".m", ".raw", ".dss")
    ANY_NAME_IS_JSON: ClassVar[bool] = False

    def reduced(self) -> Network:
        raise NotImplementedError

    def save(  # type: ignore[override]
        self, path: FilePath, *, load_level: Number | None = None, raw_version: int | None = None
    ) -> list[str]:
        """Write the file that the name asks for. `.m`, `.raw` and `.dss` are as in `convert`.

        Return the notes on what such a file cannot hold.
        """
        if (suffix := self.format_for(path)) in self.NETWORKS:
            network = self._network_for(suffix)
            return convert(network, path, load_level=load_level, raw_version=raw_version)
        if load_level is not None or raw_version is not None:
            raise InputError(f"{path}: a load level and a RAW version are for .m, .raw and .dss.")
        super().save(path)
        return []

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is cached."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _network_for(self, suffix: str) -> Network:
        return self.reduced()


_Reducing = TypeVar("_Reducing", bound=Reducing)


def to_pandapower_file(result: _Reducing, path: FilePath | None) -> _Reducing:
    """Write the reduced network if there is a path, and add the notes on that file."""
    if path is None:
        return result
    notes = export(result.reduced(), path, ".json")
    return replace(result, notes=(*result.notes, *(f"In {path}: {note}" for note in notes)))
