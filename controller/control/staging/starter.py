"""Which pump answers the supply guard's call."""

from controller.control.lineup import Lineup
from controller.control.safety.supply_guard import Verdict
from controller.control.sensing.run_log import RunLog
from controller.control.staging.sharing import Sharing

_ROOM = 1.15  # it should leave this much to spare
_JOCKEY = 0.35  # of the largest pump's flow: a pump this small is no lag pump


def starter(sharing: Sharing, lineup: Lineup, run_log: RunLog, verdict: Verdict) -> int:
    """Of each kind, the pump whose turn it is. Of the kinds, the cheapest that is enough, or the largest."""
    assert verdict.shortfall
    units, needed = [call.unit for call in lineup.calls], verdict.shortfall.flow
    kinds = list({units[p]: p for p in sorted(verdict.starters, key=run_log.turn, reverse=True)}.values())
    if len(kinds) == 1:
        return kinds[0]
    called = lineup.in_phase("starting", "joining", "steady")
    jockeys = [p for p in kinds if units[p].typical_flow < _JOCKEY * max([u.typical_flow for u in units])]
    kinds = [pump for pump in kinds if not (called and pump in jockeys)] or kinds
    options = {pump: sharing.option([*called, pump]) for pump in kinds}
    largest = max([option.most for option in options.values()])
    enough = [pump for pump in kinds if options[pump].most >= min(_ROOM * needed, 0.97 * largest)]
    # Only a drive can hold the target, and one more drive lasts through whatever the consumers do next.
    if sharing.duty.consumers or not any(units[pump].speeds.on_drive for pump in called):
        enough = [pump for pump in enough if units[pump].speeds.on_drive or pump in jockeys] or enough

    def cost(pump: int) -> float:
        option = options[pump]
        return option.cost / max(option.flow if sharing.duty.stored else min(option.flow, needed), 1e-9)

    return min(enough, key=cost)
