"""Compare the bounds on the number of solutions with the actual number, over many graphs.

Writes a CSV, and lists each graph on which the best bound is not attained or the conjecture fails.
The same command resumes a survey that was stopped.
"""

import argparse
import csv
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from algpf.cli.progress import BAR
from algpf.runtime.errors import AlgpfError
from algpf.runtime.files import require_writable, write_atomic
from algpf.runtime.run import Run
from algpf.runtime.tables import table
from algpf.runtime.text import decode, read_text
from algpf.studies.common.drawing import format_of, save
from algpf.studies.count import survey as count_survey
from algpf.studies.count import survey_figure as survey_plot
from algpf.studies.count.survey import SURVEYED, Entry

CSV_FORMAT = 1


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--max-buses", type=int, choices=range(2, 10), metavar="N",
        help="all connected graphs of 2 to N buses, for N up to 9",
    )  # fmt: skip
    source.add_argument("--graph6", metavar="FILE", help="a graph on each line; - for stdin")
    add = parser.add_argument
    add("--bus-type", choices=("pq", "pv", "random"), default="pq", help="default: pq")
    add("--only", action="append", choices=SURVEYED, help="compute just this; repeats")
    add("--output", type=Path, default=Path("bounds.csv"), help="default: bounds.csv")
    add("--plot", type=Path, help="a PNG, SVG or PDF file")
    add("--checkpoint", type=Path, metavar="DIR", help="default: under OUTPUT.checkpoints")
    add("--scheduler", metavar="ADDRESS", help="spread the graphs over this Dask cluster")
    add("--seed", type=int, default=0, help="seed of the random data and bus types")
    add("--jobs", type=int, help="threads; all cores by default")
    add("--timeout", type=float, metavar="SECONDS", help="stop after this long")
    add("--force", action="store_true", help="start counts that look too costly")
    return parser.parse_args(arguments)


def read_graphs(name: str) -> list[str]:
    source = "standard input" if name == "-" else name
    text = decode(sys.stdin.buffer.read(), source) if name == "-" else read_text(name)
    return count_survey.read_graph6(text.splitlines(), source)


def as_csv(entries: Sequence[Entry]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["graph6", "buses", "branches", "types", *SURVEYED, "not_attained", "format"])
    for entry in entries:
        graph = entry.graph6, len(entry.types), entry.branches, entry.types
        values = map(entry.values.get, SURVEYED)
        writer.writerow([*graph, *values, " ".join(entry.not_attained), CSV_FORMAT])
    return text.getvalue()


def report(entries: Sequence[Entry]) -> list[str]:
    rows = []
    for name in SURVEYED[:-1]:
        both = [entry.values for entry in entries if {name, "actual"} <= entry.values.keys()]
        if both:
            attained = sum(values[name] == values["actual"] for values in both)
            exceeded = sum(values[name] < values["actual"] for values in both)
            rows.append((name, len(both), attained, exceeded))
    findings = [f"{e.graph6} {e.types}: {finding}" for e in entries for finding in e.findings()]
    lines = [f"{len(entries)} graphs, {len(findings)} findings.", *findings]
    if rows:
        lines += ["", *table(("bound", "graphs", "attained", "exceeded"), rows, "<")]
    return lines


def survey(options: argparse.Namespace) -> int:
    require_writable(options.output)
    if options.plot:
        format_of(options.plot)
        require_writable(options.plot)
    shared = {name: getattr(options, name) for name in ("seed", "jobs", "timeout", "force")}
    listing = Run(progress=BAR, **shared)
    if options.graph6 is None:
        graphs = count_survey.connected_graphs(options.max_buses, listing)
    else:
        graphs = read_graphs(options.graph6)
    names = [name for name in SURVEYED if name in (options.only or SURVEYED)]
    key = count_survey.survey_key(graphs, options.bus_type, names, options.seed)
    checkpoint = options.checkpoint or Path(f"{options.output}.checkpoints", key[:12])
    run = Run(checkpoint=checkpoint, scheduler=options.scheduler, progress=BAR, **shared)
    entries = list(count_survey.survey(graphs, options.bus_type, names, run))
    BAR.close()
    write_atomic(options.output, as_csv(entries))
    print("\n".join(report(entries)))
    print(f"Saved the table to {options.output}.", file=sys.stderr)
    if options.plot:
        save(survey_plot.draw(entries), options.plot)
        print(f"Saved the figure to {options.plot}.", file=sys.stderr)
    return 3 if any(entry.left_out for entry in entries) else 0


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        return survey(parse(arguments))
    except AlgpfError as error:
        BAR.close()
        print(error, file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        BAR.close()
        print("Stopped. The same command resumes the survey.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
