"""The blocks of a diagram that have modes: limiters, dead bands and limited integrators.

Each mode has a flag, which is 1 while a signal is past a threshold. The equations are polynomial in
the flags, so the event loop follows an equilibrium through their changes.

A signal that the power flow puts beyond its limit is held where it is, as if the limit were moved
there. With `--dispatch` that is so at every point, and the move is a set-point.
"""

from algpf.dynamics.description import UNBOUNDED, Hold
from algpf.grid.machines.devices import Threshold
from algpf.grid.machines.diagrams import Diagram, constant

_NUDGE = 1e-6  # takes a signal that rests on a corner to one side of it
_FAR = 20  # pu; files write limits such as 99 to mean none, so these are only watched


def limit(
    d: Diagram,
    name: str,
    signal: str,
    ends: tuple[str | None, str | None],
    rest: float,
    *,
    is_followed: bool = True,
    path: str = "",
) -> str:
    """Return a signal, kept between two ends. On one, any integrator up its `path` stops."""
    output, levels = _limited(d, name, signal, ends, rest, is_followed=is_followed)
    if path:
        d.excess.setdefault(path, []).append((f"{name}In - {output}", [*levels]))
    return output


def limited_lag(
    d: Diagram,
    name: str,
    signal: str,
    time: str,
    ends: tuple[str, str],
    rest: float,
    path: str = "",
) -> str:
    """1 / (1 + s time) without windup. At rest that is a lag after a limiter.

    On a limit that moves, the output follows it at once. So it is returned beside the state.
    """
    output, levels = _limited(d, name, signal, ends, rest, holds=(name,))
    if path:
        d.excess.setdefault(path, []).append((f"{name}In - {output}", [*levels]))
    d.lag(name, output, time, rest)
    return f"({name}{''.join(f' + {flag}*({level} - {name})' for flag, level in levels.items())})"


def _limited(
    d: Diagram,
    name: str,
    signal: str,
    ends: tuple[str | None, str | None],
    rest: float,
    holds: tuple[str, ...] = (),
    is_followed: bool = True,
) -> tuple[str, dict[str, str]]:
    """Return a limiter's output, and what that is while each of its flags is 1."""
    given, levels = f"{name}In", dict[str, str]()
    d.signal(given, signal, rest)
    sides = [(end, sign) for end, sign in zip(ends, (-1, 1), strict=True) if end is not None]
    overruns = {sign: sign * (rest - d.value(end)) for end, sign in sides}
    reached = [sign for sign, overrun in overruns.items() if overrun > -_NUDGE]
    has_room = len(reached) < 2
    if not has_room:
        sides, reached, is_followed = sides[1:], reached[1:], False
    nudged = f"({given} + {constant(_NUDGE * reached[0])})" if reached else given
    inside = given if d.site.is_dispatched else nudged
    output = inside
    for end, sign in sides:
        flag, is_on = name + ("High" if sign > 0 else "Low"), sign in reached
        if overruns[sign] > _NUDGE:
            d.overruns.append((name, rest, end, d.value(end)))
        level = f"({end} + {constant(sign * overruns[sign])})" if is_on else end
        is_near = is_on or (is_followed and overruns[sign] > -_FAR)
        edge = end if d.site.is_dispatched else level
        edge = edge if has_room else f"-{UNBOUNDED}"
        _threshold(d, flag, (name, end), (nudged, edge), sign, is_on, is_followed and is_near)
        if not is_near:
            continue
        if d.site.is_dispatched:
            level = _moved_limit(d, flag, end, f"{given} - ({end})", sign * overruns[sign])
        output += f" - {flag}*({inside} - ({level}))"
        levels[flag] = level
        d.holds.append(Hold(f"{{{name}}} at {{{end}}}", (flag,), (), holds))
    return f"({output})", levels


def limit_on_circle(
    d: Diagram, name: str, signal: str, other: str, radius: str, rest: float, path: str
) -> None:
    """Define `name` as a signal, kept so small that it and `other` lie within a circle."""
    given, flag = f"{name}In", f"{name}Full"
    d.signal(given, signal, rest)
    d.known[name] = rest
    room = f"{radius}^2 - {other}^2"
    overrun = rest**2 - d.value(room)
    is_on = overrun > -_NUDGE
    if overrun > _NUDGE:
        size = (rest**2 + d.value(other) ** 2) ** 0.5
        d.overruns.append((f"sqrt({name}^2 + {other}^2)", size, radius, d.data[radius]))
    d.require(not is_on or abs(rest) > 1e-3, f"{other} takes all of {radius} at the power flow")
    nudged = f"({given}*{constant(1 + _NUDGE / rest**2)})" if is_on else given
    level = f"{room} + {constant(overrun)}" if is_on else room
    edge, inside = (room, given) if d.site.is_dispatched else (level, nudged)
    _threshold(d, flag, (name, radius), (f"{nudged}^2", edge), 1, is_on)
    if d.site.is_dispatched:
        level = _moved_limit(d, flag, room, f"{given}^2 - ({room})", overrun)
    d.constraints[name] = f"(1 - {flag})*({name} - {inside}) + {flag}*({name}^2 - ({level}))"
    d.rest[name] = rest
    d.holds.append(Hold(f"{{{name}}} at {{{radius}}}", (flag,), (), ()))
    d.excess.setdefault(path, []).append((f"{given} - {name}", [flag]))


def above(d: Diagram, name: str, signal: str, level: str) -> str:
    """Return by how much a signal exceeds a level, or zero."""
    flag, nudged = f"{name}High", f"({signal} - {constant(_NUDGE)})"
    _threshold(d, flag, (name, level), (nudged, level), 1, d.value(f"{nudged} - {level}") > 0)
    d.holds.append(Hold(f"{{{name}}} at {{{level}}}", (flag,), (), ()))
    return f"{flag}*({nudged} - {level})"


def dead_band(
    d: Diagram,
    name: str,
    signal: str,
    ends: tuple[str, str],
    gains: tuple[str, str] = ("1", "1"),
    integrator: str | None = None,
) -> str:
    """Return how far a signal is below or above a band, times the gain of that side.

    An `integrator` of the output stays at 0 within the band, and else holds the signal on the edge
    that it came to. So the side follows from their sum.
    """
    low, high = ends
    d.require(d.data[low] <= 0 <= d.data[high], f"the dead band {low} to {high} must hold 0")
    d.signal(name, signal, d.value(signal))
    if not d.data[low] and not d.data[high] and d.value(gains[0]) == d.value(gains[1]):
        return f"({gains[0]} + {gains[1]})/2*{name}"
    flags, parts = (f"{name}Low", f"{name}High"), []
    for flag, end, sign, gain in zip(flags, ends, (-1, 1), gains, strict=True):
        edge = f"({end} + {constant(sign * _NUDGE)})"
        is_on = sign * d.value(f"{name} - {edge}") > 0
        side = f"{name} + {integrator}" if integrator else name
        _threshold(d, flag, (name, end), (side, edge), sign, is_on)
        parts.append(f"{flag}*{gain}*({name} - {edge})")
    held = (integrator,) if integrator else ()
    d.holds.append(Hold(f"{{{name}}} within its dead band", (), flags, held))
    return f"({' + '.join(parts)})"


def pi_control(
    d: Diagram,
    name: str,
    error: str,
    gains: tuple[str, str],
    offset: str,
    ends: tuple[str | None, str | None],
    path: str,
) -> str:
    """Return offset + (Kp + Ki / s) error, between two ends. Its state `name` is 0 at rest.

    Write it after the limiters that follow it on its `path`. Behind an active one it would wind up
    to its own limit. Here it tracks that limiter instead, which leaves all else the same.
    """
    proportional, integral = gains
    if not d.value(integral):
        d.signal(name, "0", 0)
    signal = f"{offset} + {proportional}*{error} + {name}"
    output = limit(d, name, signal, ends, d.value(offset), path=path)
    if name not in d.definitions:
        excess = "".join(f" - ({each})" for each, _ in d.excess[path])
        d.state(name, f"{integral}*{error}{excess}", 0)
        d.holds += [Hold("", (f,), (), (name,)) for _, flags in d.excess[path] for f in flags]
    return output


def piece(d: Diagram, signal: str, *corners: str) -> int:
    """Return how many corners of a curve a signal has passed at rest, and watch that it stays."""
    passed = sum(d.value(signal) > d.value(corner) for corner in corners)
    ends = (f"-{UNBOUNDED}", *corners, f"{UNBOUNDED}")
    d.bounds.append((signal, ends[passed], ends[passed + 1]))
    return passed


def ignore_rate_limits(d: Diagram, *names: str) -> None:
    """Nothing moves at rest, so a limit on a rate cannot act, unless it is 0."""
    d.remarks += [f"{name} is 0, and is taken as no limit" for name in names if not d.data[name]]


def _threshold(
    d: Diagram,
    flag: str,
    words: tuple[str, str],
    compared: tuple[str, str],
    sign: int,
    is_on: bool,
    is_followed: bool = True,
) -> None:
    d.thresholds.append(Threshold(flag, words, compared, sign, is_on, is_followed))
    d.known[flag] = float(is_on)


def _moved_limit(d: Diagram, flag: str, end: str, overrun: str, rest: float) -> str:
    move = f"{flag}Move"
    d.rest[move], d.targets[move] = rest, f"{overrun} - {move}"
    return f"{end} + {move}"
