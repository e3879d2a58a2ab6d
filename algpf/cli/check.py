"""`algpf check`."""

from algpf.cli.common import (
    LOCAL,
    AsJson,
    Case,
    Output,
    Settings,
    emit,
    parse_settings,
    run_options,
)
from algpf.runtime.run import RunOptions


@run_options(*LOCAL)
def command(
    case: Case,
    settings: Settings = None,
    as_json: AsJson = False,
    output: Output = None,
    *,
    options: RunOptions,
) -> None:
    """Run every method that the case's size allows, and compare. Status 1 if they disagree.

    Example: algpf check mesh3
    """
    from algpf.studies.check.study import check

    result = check(case, set=parse_settings(settings), **options)
    emit(result, as_json, output)
    if not result.agree:
        raise SystemExit(1)
