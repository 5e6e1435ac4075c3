import pytest

from controller.errors import InputError
from tests.support.files import station_of
from tests.support.wired import block_station, own_station

RTU = {"protocol": "modbus-rtu", "port": "/nonexistent/tty"}


def own(name, mode="control", **keys):
    """The example with one signal changed, or with no keys removed."""
    data = own_station(control__mode=mode)
    if keys:
        data["signals"][name] = {"device": "plc", **keys}
    else:
        del data["signals"][name]
    return data


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (own("P1.runing", address="M0.0"), "P1.running"),
        (own("flow", address="MW0", device="plx"), "no device 'plx'"),
        (own("flow", address="MW0", device=None), "which device"),
        (own("flow", address="M0.0"), "Give a word"),
        (own("P1.running", address="MW0"), "Give a bit"),
        (own("flow", address="MW0", type="real"), "float32 does not fit MW0"),
        (own("flow", address="40001", device="meter"), "does not tell its type"),
        (own("flow", address="465536", device="meter", type="float32"), "past the last address"),
        (own("flow", address="MW0", word_order="little"), "32-bit types only"),
        (own("flow", address="MD0", word_order="swapped"), "word_order"),
        (own("flow", address="MB0", byte_order="little"), "one byte"),
        (own("flow", address="MW0", raw=[0, 27648]), "raw and scale together"),
        (own("flow", address="MW0", unit="bar"), "not a unit of flow"),
        (own("flow", address="MW0", invert=True), "bit only"),
        (own("permit", address="M0.0", factor=2), "does not apply to a bit"),
        (own("beat", address="MW0", plausible=[0, 9]), "does not apply to a beat"),
        (own("discharge_head", address="MW0", unit="bar"), "Add elevation"),
        (own("P1.speed", address="MW0"), "too coarse"),
        (own("P1.speed", "advise"), "P1.speed is needed"),
        (own("P3.running", "advise"), "P3.running is needed"),
        (own("beat"), "control needs beat"),
        (own("permit"), "control needs permit"),
        (own("P2.available"), "control needs P2.available"),
        (own("command.beat"), "control needs command.beat"),
        (own("P2.command.speed"), "control needs P2.command.speed"),
        (own("permit", address="00001", device="meter"), "must come from plc"),
        (own("command.active", address="I5.0"), "cannot be written"),
        (own("command.active", address="30001.0", device="meter"), "a holding register (4xxxx) or a coil"),
        (own("command.active", address="00001", device="meter"), "device that gives the beat"),
        (own("command.active", address="DB5.DBX6.0"), "overlaps signal permit"),
        (own("command.active", address="DB6.DBX5.1"), "overlaps signal"),
        (own("P1.command.speed", address="MW40", factor=0.001, unit="Hz"), "50000 counts"),
        (own("P1.command.speed", address="MW40", raw=[0, 27648], scale=[0, 45], unit="Hz"), "30720 counts"),
        (own("P1.command.speed", address="MD40", plausible=[0, 1]), "readings only"),
        (block_station(block__command="DB10.DBB124"), "overlaps the status area"),
        (block_station(block__status="DB10.DBB1"), "start on a word"),
        (block_station(block__status="DB10.DBB65500"), "past the last address"),
        (block_station(block__command=None), "somewhere to write"),
        (block_station(block__absent=["pump.flwo"]), "pump.flow"),
        (block_station(signals={"permit": "M0.0"}), "carries the handshake"),
        (block_station(signals={"command.active": "M0.0"}), "one or the other"),
        (block_station("modbus-tcp", pumps=30), "at most 29 pumps"),
        (block_station(devices__plc__unit=2), "does not apply to s7"),
        (block_station(devices__plc__host="plc:102"), "any port under port"),
        (block_station(devices__plc__remote_tsap="10.01", devices__plc__slot=2), "takes the place of"),
        (block_station("modbus-tcp", devices__plc=RTU | {"port": "socket://plc:1"}), "needs its serial port"),
        (block_station("modbus-tcp", devices__plc=RTU | {"unit": 0}), "broadcast"),
        (block_station("modbus-tcp", devices={"plc": RTU, "meter": RTU}), "its own unit"),
        (
            block_station("modbus-tcp", devices={"plc": RTU, "meter": RTU | {"unit": 2}}),
            "another serial line",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_wiring_that_cannot_work_is_refused_with_its_line(data, words):
    with pytest.raises(InputError, match=r"station\.yaml:\d+") as refusal:
        station_of(data)
    assert words in str(refusal.value)


def test_areas_may_touch():
    assert station_of(block_station(block__command="DB10.DBB126")).wiring.block.command.start == 126


def test_a_signal_fits_an_instrument_that_the_block_lacks():
    station = station_of(block_station(block__absent=["pump.power"], signals={"P2.power": "MD0"}))
    assert {"P1.power", "P2.power"} & station.settings.absent == {"P1.power"}


def test_the_lead_is_the_device_with_the_beat_or_else_with_the_pumps():
    data = own_station()
    assert station_of(data).wiring.lead == "plc"
    for name in ("beat", "permit", "following"):
        del data["signals"][name]
    data["devices"] = dict(reversed(data["devices"].items()))
    assert station_of(data).wiring.lead == "plc"
