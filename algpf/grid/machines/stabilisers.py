"""The power system stabilisers of the PSS/E library, which give the exciter the signal `Vs`.

Linear blocks commute, so the washout comes first. It then needs only the rate of the rotor's speed,
and speeds may still be measured from one machine where nothing fixes the common one.
"""

from typing import NamedTuple

from algpf.dynamics.description import UNBOUNDED, Hold
from algpf.grid.machines.diagrams import FREQUENCY_FILTER, Diagram, model
from algpf.grid.machines.limiters import limit


class _Input(NamedTuple):
    """A signal, or if `is_rate` its derivative."""

    signal: str
    rest: float = 0
    is_rate: bool = False


def _input(d: Diagram, code: str, bus: str, name: str) -> _Input:
    """Codes 1 to 6: speed, bus frequency, electrical and accelerating power, voltage, its rate."""
    choice = d.choice(code, 0, 6)
    if choice < 2:
        return _Input("accel" if choice else "0", is_rate=True)
    if choice == 2:
        d.needs_frequency = True
        return _Input(d.frequency(name, d.bus(bus)))
    if choice < 5:
        signal = "Pe/Sn" if choice == 3 else "(Pm - Pe/Sn)"
        electrical = (d.voltage * d.current.conjugate()).real
        return _Input(signal, electrical if choice == 3 else d.value("Pg/Sn") - electrical)
    size = "sqrt({}^2 + {}^2)".format(*d.bus(bus))
    if choice == 5:
        return _Input(size, d.value(size))
    rate = f"({size} - V{name})/{FREQUENCY_FILTER}"
    d.state(f"V{name}", rate, d.value(size))
    return _Input(rate)


def _washout(d: Diagram, inputs: list[_Input], gain: str, time: str) -> str:
    """Return the sum of the inputs through s gain / (1 + s time)."""
    d.positive(time)
    d.require(d.data[gain] != 0, f"{gain} is 0, which leaves the stabiliser without a washout")
    level = " + ".join(each.signal for each in inputs if not each.is_rate) or "0"
    rate = " + ".join(each.signal for each in inputs if each.is_rate) or "0"
    rest = sum(each.rest for each in inputs)
    d.state("washout", f"({level} - washout)/{time} - ({rate})", rest)
    return f"{gain}/{time}*({level} - washout)"


def _poles(d: Diagram, name: str, signal: list[str], first: str, second: str) -> list[str]:
    """1 / (1 + s first + s^2 second). A list has a signal and those of its rates that are known."""
    output = [name]
    if d.data[second]:
        output.append(f"{name}Rate")
        d.state(name, output[1], 0)
    elif not d.data[first]:
        return signal
    for k, given in enumerate(signal):
        if d.data[second]:
            output.append(f"({given} - {output[k]} - {first}*{output[k + 1]})/{second}")
        else:
            output.append(f"({given} - {output[k]})/{first}")
    highest = 1 if d.data[second] else 0
    d.state(output[highest], output[highest + 1], 0)
    return output


def _output(d: Diagram, signal: str, offset: str = "") -> None:
    """Limit the signal, and cut it off outside the voltages VCL to VCU, of which 0 means none."""
    limited = limit(d, "Vs", signal, ("LSMIN", "LSMAX"), 0, is_followed=False)
    low = f"{offset}VCL" if d.data["VCL"] else f"-{UNBOUNDED}"
    high = f"{offset}VCU" if d.data["VCU"] else f"{UNBOUNDED}"
    if abs(d.voltage) < d.value(low):
        low, high, limited = f"-{UNBOUNDED}", low, "0"
    elif abs(d.voltage) > d.value(high):
        low, high, limited = high, f"{UNBOUNDED}", "0"
    if limited == "0":
        d.holds.append(Hold("{Vs} cut off by {Vt}", (), (), ()))
    if d.data["VCL"] or d.data["VCU"]:
        d.bounds.append(("Vt", low, high))
    d.signal("Vs", limited, 0)


def _ieeest(d: Diagram) -> None:
    washed = _washout(d, [_input(d, "MODE", "BUSR", "sensed")], "Ts5", "Ts6")
    filtered = _poles(d, "filterb", _poles(d, "filtera", [washed], "A1", "A2"), "A3", "A4")
    zeros = ["1", "A5", "A6"]
    for name in zeros[len(filtered) :]:
        d.require(not d.data[name], f"{name} gives the filter more zeros than poles")
    d.definitions["filtered"] = " + ".join(
        f"{weight}*{rate}" for weight, rate in zip(zeros, filtered, strict=False)
    )
    signal = d.lead_lag("leada", "filtered", "Ts1", "Ts2", 0)
    _output(d, "KS*" + d.lead_lag("leadb", signal, "Ts3", "Ts4", 0))


def _st2cut(d: Diagram) -> None:
    """Two inputs. The voltages of its cut-off are measured from that of the power flow."""
    inputs = []
    for k, name in (1, "senseda"), (2, "sensedb"):
        if d.data[f"ICS{k}"]:
            signal, rest, is_rate = _input(d, f"ICS{k}", f"IB{k}", name)
            d.lag(name, f"Ks{k}*{signal}", f"Ts{k}", rest := d.data[f"Ks{k}"] * rest)
            inputs.append(_Input(name, rest, is_rate))
    signal = _washout(d, inputs, "Ts3", "Ts4")
    for k, name in (5, "leada"), (7, "leadb"), (9, "leadc"):
        d.definitions[f"{name}In"] = signal
        signal = d.lead_lag(name, f"{name}In", f"Ts{k}", f"Ts{k + 1}", 0)
    _output(d, signal, "Vref + ")


_LIMITS = "LSMAX=0.1 LSMIN=-0.1 VCU=0 VCL=0"

MODELS = {
    "IEEEST": model(
        "stabiliser",
        _ieeest,
        "MODE=1 BUSR=0 A1=0 A2=0 A3=0 A4=0 A5=0 A6=0 Ts1=0.15 Ts2=0.03 Ts3=0.15 Ts4=0.03 Ts5=10 "
        f"Ts6=10 KS=5 {_LIMITS}",
    ),
    "ST2CUT": model(
        "stabiliser",
        _st2cut,
        "ICS1=1 IB1=0 ICS2=0 IB2=0 Ks1=5 Ks2=0 Ts1=0 Ts2=0 Ts3=10 Ts4=10 Ts5=0.15 Ts6=0.03 "
        f"Ts7=0.15 Ts8=0.03 Ts9=0 Ts10=0 {_LIMITS}",
    ),
}
