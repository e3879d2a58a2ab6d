"""The program as a process: Ctrl-C, limits, progress and what a small job imports."""

import os
import pty
import signal
import subprocess
import sys

import pytest

LONG_JOB = ["boundary", "case5", "--param", "Pd2", "--param", "Pd3", "--method", "exact", "--force"]

STUCK_IN_FLINT = """
import flint
from algpf._kernels._core import watch_interrupt, watch_limits
watch_interrupt()
watch_limits({seconds}, 0)
print("ready", flush=True)
flint.fmpz(2**521 - 1).__mul__(2**607 - 1).__add__(2).factor()
"""


@pytest.fixture
def ctrl_c():
    """A shell starts a background job with SIGINT ignored, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_a_long_job_shows_progress_and_ends_on_ctrl_c(ctrl_c):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "algpf", *LONG_JOB]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as job:
        os.close(terminal)
        try:
            shown = b""
            while b"0:00:0" not in shown:
                shown += os.read(screen, 4096)
            job.send_signal(signal.SIGINT)
            assert job.wait(timeout=20) == 130
            assert job.stdout.read() == b""
        finally:
            job.kill()
            os.close(screen)


@pytest.mark.parametrize(("seconds", "status"), [(0, 130), (0.01, 3)])
def test_the_watchdog_ends_a_call_that_python_cannot(seconds, status, ctrl_c):
    command = [sys.executable, "-c", STUCK_IN_FLINT.format(seconds=seconds)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        try:
            job.stdout.readline()
            if not seconds:
                with pytest.raises(subprocess.TimeoutExpired):
                    job.wait(timeout=0.3)
                job.send_signal(signal.SIGINT)
            assert job.wait(timeout=20) == status
            assert b"Traceback" not in job.stderr.read()
        finally:
            job.kill()


def test_the_main_job_imports_no_heavy_library():
    code = (
        "import sys; from algpf.cli.app import execute\n"
        "for study in 'boundary', 'equivalent':\n"
        "    assert not execute([study, 'two_bus', '--param', 'V', '--param', 'Pd2'])\n"
        "assert not {'scipy', 'sympy', 'networkx', 'matplotlib', 'rich'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--jobs", "two"], "--jobs: invalid int value"),
        (["--jbos", "2"], "unrecognized arguments: --jbos"),
        (["--jobs", "0"], "--jobs must be positive"),
        (["--timeout", "nan"], "--timeout must be positive"),
        (["--set", "Pd2"], "write NAME=VALUE"),
        (["--output", "nowhere/result.json"], "does not exist"),
        (["--plot", "figure.gif"], "must end in .png, .svg or .pdf"),
    ],
)
def test_bad_options_are_refused_before_any_work(arguments, message, cli):
    outcome = cli("solve", "two_bus", *arguments)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
