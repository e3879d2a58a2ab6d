"""Read a certificate, check it, and say what was and was not shown."""

import json
from dataclasses import dataclass

from algpf.runtime.assurance import Assurance
from algpf.runtime.errors import InputError
from algpf.runtime.files import FilePath
from algpf.runtime.interface import study
from algpf.runtime.precision import precision
from algpf.runtime.result import Result
from algpf.runtime.text import printable, read_text
from algpf.studies.verify.checker import FORMAT_VERSION, Rejected, check


@dataclass(frozen=True, kw_only=True)
class Verification(Result):
    """Whether a certificate is `accepted`, and else the `reason`. `trusted` was not checked."""

    name: str
    accepted: bool
    reason: str = ""
    complex: int | None = None
    real: int | None = None
    trusted: tuple[str, ...] = ()

    def headline(self) -> str:
        if not self.accepted:
            return f"{self.name}: the certificate is rejected: {self.reason}."
        counts = f"{self.real} real solutions among {self.complex} complex"
        return f"{self.name}: the certificate is accepted: {counts}."

    def lines(self) -> list[str]:
        if not self.accepted:
            return []
        checked = "Checked: each box holds one simple root, real or not as stated, and none meet."
        return ["", checked, *(f"Taken on trust: {claim}." for claim in self.trusted)]


@study("krawczyk")
def verify(file: FilePath, *, method: str | None = None, ranges: None = None) -> Verification:
    """Check a certificate that `solve` or `sweep` wrote, with none of the solver's code.

    file: The certificate.

    >>> found = algpf.solve("mesh3", certificate="proof.json")
    >>> checked = algpf.verify("proof.json")
    >>> checked.accepted, checked.real, checked.complex
    (True, 4, 6)
    """
    text = read_text(file)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: this is not JSON, or it is cut off ({error}).") from None
    if not isinstance(document, dict) or "algpf_certificate" not in document:
        raise InputError(f"{file}: this is not a certificate. `solve --certificate` writes one.")
    if document["algpf_certificate"] != FORMAT_VERSION:
        raise InputError(f"{file}: this algpf reads only certificates of format {FORMAT_VERSION}.")
    name, method = printable(str(document.get("name", file)), 80), "Krawczyk's test in Arb"
    try:
        with precision(64):  # for its lock: the checker sets its own precision
            verdict = check(document)
    except Rejected as reason:
        return Verification(
            method=method, seed=0, assurance=Assurance.PARTIAL, name=name, accepted=False,
            reason=printable(str(reason), 200),
        )  # fmt: skip
    trusted = [f"that the equations in the file are those of {name}"]
    if verdict.trusts_bound:
        trusted.append(
            f"that at most {verdict.roots} roots are isolated, so that the list is complete. That "
            "is the mixed volume of the supports, each with the origin"
        )
    return Verification(
        method=method,
        seed=0,
        assurance=Assurance.PROVED,
        name=name,
        accepted=True,
        complex=verdict.roots,
        real=verdict.solutions,
        trusted=tuple(trusted),
    )
