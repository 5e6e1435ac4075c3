"""OPC UA's status codes as a quality, and in words that give the fix."""

from asyncua import ua

from controller.control.snapshot import Quality
from controller.field.link import Refusal

_NO_NODE = "Check the node id, and that the tag is accessible from OPC UA."
_NO_RIGHT = "Check the user's rights, and that the tag is accessible and writable from OPC UA."
_OF_THE_ADDRESS = {
    **dict.fromkeys(("BadNodeIdUnknown", "BadNodeIdInvalid"), _NO_NODE),
    **dict.fromkeys(("BadNotReadable", "BadNotWritable", "BadUserAccessDenied"), _NO_RIGHT),
    "BadAttributeIdInvalid": "It is a folder or a block, and has no value. Name one of its members.",
    "BadWriteNotSupported": _NO_RIGHT,
    "BadTypeMismatch": "Check the tag's data type.",
}
_QUALITIES: dict[str, Quality] = {
    **dict.fromkeys(("BadOutOfRange", "UncertainEngineeringUnitsExceeded"), "out_of_range"),
    **dict.fromkeys(("BadNoCommunication", "BadWaitingForInitialData", "UncertainInitialValue"), "stale"),
    **dict.fromkeys(("UncertainLastUsableValue", "UncertainNoCommunicationLastUsableValue"), "stale"),
}

_LOGIN = "refuses the login ({}). Check username and password_file, and the PLC's users."
_OURS = (
    "refuses this daemon's certificate ({}). Add cert_file to the PLC's trusted clients, and check its clock."
)
SESSION_ENDED: tuple[str, ...] = (
    "BadSessionIdInvalid",
    "BadSessionClosed",
    "BadSessionNotActivated",
    "BadConnectionClosed",
)
SESSION_ENDED += ("BadSecureChannelIdInvalid", "BadSecureChannelClosed", "BadSecureChannelTokenUnknown")


def is_good(status: ua.StatusCode | None) -> bool:
    return status is None or status.value >> 30 == 0


def name_of(code: int) -> str:
    """Without the bits that only add detail."""
    return str(ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name)


def faults_the_address(status: ua.StatusCode) -> bool:
    """And not only the value that is there now."""
    return name_of(status.value) in _OF_THE_ADDRESS


def refusal(status: ua.StatusCode) -> Refusal:
    """An uncertain value is not steered by either."""
    name = name_of(status.value)
    fix = _OF_THE_ADDRESS.get(name, "Check the instrument, and that the CPU is in RUN.")
    return Refusal(f"the server says {name}. {fix}", quality=_QUALITIES.get(name, "bad"))


def turned_away(name: str) -> str:
    """Why a whole request or a login failed."""
    if name.startswith(("BadIdentityToken", "BadUser")):
        return _LOGIN.format(name)
    if name.startswith(("BadCertificate", "BadSecurityChecks", "BadApplicationSignature")):
        return _OURS.format(name)
    if name == "BadTooManySessions":
        return f"has no session to spare ({name}). Close another client, or raise the PLC's limit."
    return f"answers {name}. Check that its OPC UA server is running and licensed."
