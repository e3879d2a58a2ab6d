"""`algpf info`."""

from algpf.cli.common import AsJson, Case, Output, Settings, emit, parse_settings


def command(
    case: Case, settings: Settings = None, as_json: AsJson = False, output: Output = None
) -> None:
    """Show what was read from a case, and anything that was left out.

    Example: algpf info ring5
    """
    from algpf.studies.info.study import info

    emit(info(case, set=parse_settings(settings)), as_json, output)
