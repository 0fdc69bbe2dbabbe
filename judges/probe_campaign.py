"""The fault campaign on firmware that is the user's own, with the probe in it.

The rules are the same, but for one that the probe does not promise: with a broken divider, the
output's limit is left to that firmware's own trips.
"""

from dataclasses import replace

import station
from judges.fault_campaign import FAULTS, STAGES, Campaign, violations
from judges.plants import usual_record

OWN_TRIP = "own-trip"
_BLINDING = ("open divider", "wrong divider")


class ProbeCampaign(Campaign):
    faults = tuple(name for name in FAULTS if name != "missed trigger")  # it has no sync pin

    def violations(self, seen):
        named = FAULTS[seen.fault].trips
        if seen.after.trip and named:  # the probe does not know which of its trips it was
            seen = replace(seen, after=replace(seen.after, trip=named[0]))
        is_blind = seen.fault in _BLINDING
        return (
            x for x in violations(seen) if not (is_blind and x.startswith("the output reached"))
        )

    def status(self, bench):
        """Its setpoint is only a reading, and differs from one look to the next."""
        now = station.status(bench)
        sets = {name: getattr(now, name) for name in ("stored", "previous")}
        now = replace(now, **{name: x and replace(x, setpoint=0) for name, x in sets.items()})
        return replace(now, mode="tripped", trip=OWN_TRIP) if now.mode == "off" else now

    def restart(self, sim, bench):
        sim.faults.reset_mcu()
        sim.run_for(0.3)

    def sections(self, topology):
        record = usual_record(STAGES[topology].plant())
        own = station.design(record, objective="tracking", ms=1.25).controller
        sections = super().sections(topology)
        sections["limits"]["duty"] = [0.0625, 0.875]  # whole steps, which its clamp can keep
        parts = {"firmware": "own", "own_num": own.num.tolist(), "own_den": own.den.tolist()}
        return {**sections, "simulation": parts}
