"""OpenDSS's C interface (DSS C-API), for the worker.

OpenDSSDirect.py wraps the same library. On a large feeder its import and its wrappers take longer
than the engine takes to solve, so the worker calls the library itself.
"""

from typing import Any

from dss_python_backend import ffi, lib

_COMPLEX = 16  # bytes


class EngineError(Exception):
    """OpenDSS has reported an error. The arguments are its number and its text."""


class Library:
    """Has each function of the C interface as an attribute. Arrays come through the methods.

    `phasors` collects the complex arrays that were `stored`, as bytes.
    """

    def __init__(self) -> None:
        self.phasors = bytearray()
        self._doubles, self._double_count = ffi.new("double**"), ffi.new("int32_t[4]")
        self._integers, self._integer_count = ffi.new("int32_t**"), ffi.new("int32_t[4]")

    def __getattr__(self, name: str) -> Any:
        function = vars(self)[name] = getattr(lib, name)
        return function

    def check(self) -> None:
        """Raise the error that the engine has met since the last check, if any."""
        if number := lib.Error_Get_Number():
            raise EngineError(number, self.text(lib.Error_Get_Description()))

    def run(self, command: str) -> None:
        lib.Text_Set_Command(command.encode(errors="surrogateescape"))
        self.check()

    def text(self, pointer: Any) -> str:
        return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""

    def property(self, name: str) -> str:
        """Return a property of the active element, in lower case."""
        lib.DSSProperty_Set_Name(name.encode())
        return self.text(lib.DSSProperty_Get_Val()).lower()

    def names(self, getter: Any) -> list[str]:
        pointer, count = ffi.new("char***"), ffi.new("int32_t[4]")
        getter(pointer, count)
        return [self.text(each) for each in ffi.unpack(pointer[0], count[0])] if count[0] else []

    def integers(self, getter: Any) -> list[int]:
        getter(self._integers, self._integer_count)
        count = self._integer_count[0]
        return list(ffi.unpack(self._integers[0], count)) if count else []

    def doubles(self, getter: Any) -> list[float]:
        getter(self._doubles, self._double_count)
        count = self._double_count[0]
        return list(ffi.unpack(self._doubles[0], count)) if count else []

    def stored(self, getter: Any) -> tuple[int, int]:
        """Add a complex array to `phasors`, and return where it begins and ends among them."""
        getter(self._doubles, self._double_count)
        start, count = len(self.phasors) // _COMPLEX, self._double_count[0] // 2
        self.phasors += ffi.buffer(self._doubles[0], count * _COMPLEX)
        return start, start + count

    def each(self, kind: str) -> Any:
        """Make each enabled element of a kind, such as "Loads", the active one in turn."""
        found = getattr(lib, f"{kind}_Get_First")()
        while found:
            yield
            found = getattr(lib, f"{kind}_Get_Next")()
