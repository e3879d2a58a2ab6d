"""The turbines and governors of the PSS/E library. Each gives `Pg` at nominal speed."""

from algpf.grid.machines.diagrams import Diagram, model
from algpf.grid.machines.limiters import ignore_rate_limits, limit, limited_lag, pi_control


def _tgov1(d: Diagram) -> None:
    d.positive("R")
    power = d.value("Pg/Sn")
    limited_lag(d, "valve", "Pg/Sn - slip/R", "T1", ("VMIN", "VMAX"), power)
    d.definitions["Pm"] = d.lead_lag("reheat", "valve", "T2", "T3", power) + " - Dt*slip"


def _gast(d: Diagram) -> None:
    """A gas turbine, whose fuel is also limited by the temperature of its exhaust."""
    d.positive("R")
    power = d.value("Pg/Sn")
    d.lag("fuel", "valve", "T2", power)
    d.lag("exhaust", "fuel", "T3", power)
    demand = limit(d, "demand", "Pg/Sn - slip/R", (None, "AT + KT*(AT - exhaust)"), power)
    limited_lag(d, "valve", demand, "T1", ("VMIN", "VMAX"), power)
    d.definitions["Pm"] = "fuel - Dt*slip"


def _ieeeg1(d: Diagram) -> None:
    """A steam turbine of four stages, of which the odd shares Kt drive this shaft."""
    is_compound = d.data["JBUS"] and any(d.data[f"Kt{k}"] for k in (2, 4, 6, 8))
    d.require(
        not is_compound,
        "there is no cross-compound IEEEG1. Give each of its two machines a record of its own",
    )
    shares = "(Kt1 + Kt3 + Kt5 + Kt7)"
    d.require(d.value(shares) > 0, "the shares K1, K3, K5 and K7 must add up to more than 0")
    ignore_rate_limits(d, "UO", "UC")
    opening = d.value(f"Pg/Sn/{shares}")
    relay = d.lead_lag("relay", "slip", "T2", "T1", 0)
    limited_lag(d, "valve", f"Pg/Sn/{shares} - Kgov*{relay}", "T3", ("PMIN", "PMAX"), opening)
    d.lag("chest", "valve", "T4", opening)
    d.lag("reheat", "chest", "T5", opening)
    d.lag("crossover", "reheat", "T6", opening)
    d.lag("exhaust", "crossover", "T7", opening)
    d.definitions["Pm"] = "Kt1*chest + Kt3*reheat + Kt5*crossover + Kt7*exhaust"


def _hygov(d: Diagram) -> None:
    """A hydro turbine on a rigid water column, with permanent droop R and temporary droop Rt."""
    d.positive("Rt", "Tr", "Tw", "At")
    ignore_rate_limits(d, "VELM")
    d.definitions["opening"] = "Pg/Sn/At + qNL"
    opening = d.value("opening")
    d.require(opening > 0, "the gate is shut at the power flow, where the head is not defined")
    gains = "1/Rt", "1/(Rt*Tr)"
    desired = pi_control(d, "servo", "pilot", gains, "opening", ("GMIN", "GMAX"), "gate")
    d.lag("pilot", f"R*(opening - {desired}) - slip", "Tf", 0)
    d.lag("gate", desired, "Tg", opening)
    d.definitions["head"] = "(flow/gate)^2"
    d.state("flow", "(1 - head)/Tw", opening)
    d.definitions["Pm"] = "At*head*(flow - qNL) - Dturb*slip*gate"


MODELS = {
    "TGOV1": model("governor", _tgov1, "R=0.05 T1=0.5 VMAX=10 VMIN=0 T2=2 T3=7 Dt=0"),
    "GAST": model("governor", _gast, "R=0.05 T1=0.4 T2=0.1 T3=3 AT=10 KT=2 VMAX=10 VMIN=0 Dt=0"),
    "IEEEG1": model(
        "governor",
        _ieeeg1,
        "JBUS=0 JID=0 Kgov=20 T1=0 T2=0 T3=0.2 UO=0.1 UC=-0.1 PMAX=10 PMIN=0 T4=0.3 Kt1=0.3 Kt2=0 "
        "T5=7 Kt3=0.4 Kt4=0 T6=0.5 Kt5=0.3 Kt6=0 T7=0 Kt7=0 Kt8=0",
    ),
    "HYGOV": model(
        "governor",
        _hygov,
        "R=0.05 Rt=0.4 Tr=6 Tf=0.05 Tg=0.5 VELM=0.2 GMAX=10 GMIN=0 Tw=1.2 At=1.1 Dturb=0.5 "
        "qNL=0.08",
    ),
}
