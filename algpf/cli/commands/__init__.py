"""Each command: its options, its help, and the public function that it passes them to.

`algpf` loads a function when it is first used, so a command pays only for its own engines.
"""

from algpf.cli.commands.algebra import discriminant, groebner, sweep
from algpf.cli.commands.cases import convert, equations, info
from algpf.cli.commands.dynamics import stability
from algpf.cli.commands.load_models import attach, equivalent, evaluate
from algpf.cli.commands.loadability import boundary, hosting, margin, qv
from algpf.cli.commands.optimising import opf
from algpf.cli.commands.regions import region
from algpf.cli.commands.solving import check, count, solve, verify

COMMANDS = {
    command.action.__name__: command
    for command in (
        *(info, equations, convert, equivalent, attach, evaluate),
        *(margin, boundary, region, hosting, qv, stability),
        *(count, solve, sweep, opf, groebner, discriminant, check, verify),
    )
}
