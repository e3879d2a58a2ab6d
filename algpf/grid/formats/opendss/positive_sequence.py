"""A positive-sequence model, in which OpenDSS solves one phase and reports the power of three.

Here that phase carries all three: its admittances, powers and currents are tripled.
"""

from dataclasses import replace

from algpf.grid.model.phases import Bank, FeederData, Regulator

PHASES = 3


def with_all_phases(feeder: FeederData) -> FeederData:
    return replace(
        feeder,
        links=tuple(replace(e.scaled(PHASES), amps=PHASES * e.amps) for e in feeder.links),
        injections=tuple(each.scaled(PHASES) for each in feeder.injections),
        regulators=tuple(map(_regulator, feeder.regulators)),
        banks=tuple(map(_bank, feeder.banks)),
    )


def _regulator(control: Regulator) -> Regulator:
    """Its threshold of reverse power is for three phases already, as is a bank's of kvar."""
    if (back := control.reversal) is not None:
        back = replace(back, compensation=back.compensation / PHASES, ldc_z=back.ldc_z / PHASES)
    compensation, ldc_z = control.compensation / PHASES, control.ldc_z / PHASES
    return replace(control, compensation=compensation, ldc_z=ldc_z, reversal=back)


def _bank(control: Bank) -> Bank:
    if control.measure != "current":
        return control
    return replace(control, on=PHASES * control.on, off=PHASES * control.off)
