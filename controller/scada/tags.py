"""The station's tags. The Modbus server and Sparkplug both serve these."""

from collections.abc import Iterator

from controller.control.safety.faults import FAULTS
from controller.scada.numbering import ALARMS, PUMP_ALARMS
from controller.station.load import Station
from controller.store.rows import target_quantity
from controller.telemetry.tags import Tag

_OTHER_ALARM = "An alarm that has no tag of its own"
_SUBJECTS = {"reading": "A reading", "device": "A device"}


def pump_tag(pump: str, name: str) -> str:
    return f"pumps/{pump}/{name}"


def station_tags(station: Station) -> dict[str, Tag]:
    units = station.units
    names = {"flow": units.flow_name, "head": units.head_name, "power": units.power_name}
    names |= {"speed": "%", "percent": "%", "blade": "deg", "specific_energy": "kWh/m3"}
    names |= {"energy": "kWh", "seconds": "s", "hours": "h"}
    tags = list(_own(target_quantity(station)))
    for pump in station.works.names:
        tags += [tag._replace(name=pump_tag(pump, tag.name), pump=pump) for tag in _pumps()]
    return {tag.name: tag._replace(unit=names.get(tag.quantity, "")) for tag in tags}


def _alarms(codes: tuple[str, ...]) -> Iterator[Tag]:
    for code in codes:
        subject = _SUBJECTS.get(code.partition("_")[0], "A pump")
        text = (
            FAULTS[code].text.replace("logger {}", "logger").format(subject)
            if code in FAULTS
            else _OTHER_ALARM
        )
        yield Tag(f"alarms/{code}", "flag", text)


def _own(target: str) -> Iterator[Tag]:
    yield Tag("state", "text", "Who is in charge")
    yield Tag("why", "text", "Why these pumps run")
    yield Tag("permit", "flag", "The operator allows remote control")
    yield Tag("flow", "number", "The station's flow", "flow")
    yield Tag("head", "number", "The station's head", "head")
    yield Tag("power", "number", "The pumps' electrical power", "power")
    yield Tag("suction_level", "number", "Above the datum", "head")
    yield Tag("discharge_head", "number", "Above the datum", "head")
    yield Tag("discharge_level", "number", "Above the datum", "head")
    yield Tag("target", "number", "The target in force", target)
    yield Tag("efficiency", "number", "Water power over electrical power", "percent")
    yield Tag("specific_energy", "number", "Energy for each cubic metre", "specific_energy")
    yield Tag("load", "number", "The inflow to the well or the demand on the tank", "flow")
    yield Tag("time_to_limit", "number", "Until the well spills or the tank is at its minimum", "seconds")
    yield Tag("energy", "number", "Used since the daemon started", "energy")
    yield Tag("advice/ground", "text", "Why the advised pumps are better than those that the PLC runs")
    yield Tag("advice/power", "number", "What the advised pumps would draw", "power")
    yield Tag("saving/achieved", "flag", "1: the saving is being made. 0: following the advice would make it")
    yield Tag("saving/power", "number", "Modelled on the pump curves", "power")
    yield Tag("saving/percent", "number", "Modelled on the pump curves", "percent")
    yield Tag("saving/energy", "number", "Modelled, while in control since the daemon started", "energy")
    yield Tag("alarm", "flag", "An alarm is active")
    yield Tag("alarm_high", "flag", "An alarm of high priority is active")
    yield Tag("alarm_unacknowledged", "flag", "An active alarm is not acknowledged")
    yield Tag("alarm_count", "count", "Active alarms")
    yield Tag("alarm_ids", "text", "The active alarms' ids, joined by commas")
    yield from _alarms(ALARMS)
    yield Tag("orders/target", "number", "A target in place of the local one", target, command="set_target")
    yield Tag("orders/advise", "flag", "1: advise only. 0: the file's mode", command="set_mode")
    yield Tag("orders/acknowledge", "text", "Acknowledges an alarm", command="acknowledge")


def _pumps() -> Iterator[Tag]:
    yield Tag("status", "text", "What the pump does")
    yield Tag("running", "flag", "It runs")
    yield Tag("in_band", "flag", "It runs steadily in its efficient region")
    yield Tag("speed", "number", "Of rated speed", "speed")
    yield Tag("blade", "number", "Blade angle", "blade")
    yield Tag("flow", "number", "Its flow", "flow")
    yield Tag("power", "number", "Its electrical power", "power")
    yield Tag("efficiency", "number", "Water power over electrical power", "percent")
    yield Tag(
        "efficiency_loss",
        "number",
        "Its health: the share of its energy that a pump on its curves would not draw",
        "percent",
    )
    yield Tag("run_hours", "number", "Time run", "hours")
    yield Tag("starts", "count", "Starts")
    yield Tag("advice/run", "flag", "The best plan runs it")
    yield Tag("advice/speed", "number", "In the best plan", "speed")
    yield Tag("advice/blade", "number", "In the best plan", "blade")
    yield Tag("out_of_service", "flag", "1: it is ordered out of service", command="set_service")
    yield from _alarms(PUMP_ALARMS)
