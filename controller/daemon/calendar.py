"""Tells the controller, which has no clock, what the date and the hour mean for its target."""

from controller.control.snapshot import Orders
from controller.station.load import Station
from controller.station.pressure_timetable import PressureTimetable


class Calendar:
    def __init__(self, station: Station) -> None:
        self._timetable = PressureTimetable.of(station.spec)

    def orders(self, orders: Orders, utc: float) -> Orders:
        """A remote target outranks the timetable. Under an unset clock, the highest pressure is held."""
        table, target = self._timetable, orders.target
        if table and target is None:
            target = table.highest if "clock_unset" in orders.troubles else table.value(utc)
        return orders._replace(target=target, utc=utc)
