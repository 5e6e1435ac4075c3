"""As much of Sparkplug B's protobuf schema as an edge node with plain metrics needs."""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

INT8, INT16, INT32, INT64, FLOAT, DOUBLE, BOOLEAN, STRING = 1, 2, 3, 4, 9, 10, 11, 12

_F = descriptor_pb2.FieldDescriptorProto
_VALUES = {
    "int_value": _F.TYPE_UINT32,
    "long_value": _F.TYPE_UINT64,
    "float_value": _F.TYPE_FLOAT,
    "double_value": _F.TYPE_DOUBLE,
    "boolean_value": _F.TYPE_BOOL,
    "string_value": _F.TYPE_STRING,
}
_REPEATED = ("metrics", "keys", "values")
# By message and field: its number, and its type or the name of another message.
_MESSAGES: dict[str, dict[str, tuple[int, Any]]] = {
    "Payload": {"timestamp": (1, _F.TYPE_UINT64), "metrics": (2, "Metric"), "seq": (3, _F.TYPE_UINT64)},
    "Metric": {
        "name": (1, _F.TYPE_STRING),
        "alias": (2, _F.TYPE_UINT64),
        "timestamp": (3, _F.TYPE_UINT64),
        "datatype": (4, _F.TYPE_UINT32),
        "is_historical": (5, _F.TYPE_BOOL),
        "is_null": (7, _F.TYPE_BOOL),
        "properties": (9, "PropertySet"),
        **{name: (number, kind) for number, (name, kind) in enumerate(_VALUES.items(), 10)},
    },
    "PropertySet": {"keys": (1, _F.TYPE_STRING), "values": (2, "PropertyValue")},
    "PropertyValue": {
        "type": (1, _F.TYPE_UINT32),
        **{name: (number, kind) for number, (name, kind) in enumerate(_VALUES.items(), 3)},
    },
}
_FIELDS = dict(zip((INT32, INT64, FLOAT, DOUBLE, BOOLEAN, STRING), _VALUES, strict=True))
_SIGNED_BITS = {INT8: 8, INT16: 16, INT32: 32, INT64: 64}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for field, (number, kind) in fields.items():
            label = _F.LABEL_REPEATED if field in _REPEATED else _F.LABEL_OPTIONAL
            if isinstance(kind, str):
                message.field.add(
                    name=field, number=number, label=label, type=_F.TYPE_MESSAGE, type_name=kind
                )
            else:
                message.field.add(name=field, number=number, label=label, type=kind)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()


def add_metric(payload: Any, datatype: int, value: Any, **fields: Any) -> Any:
    given = {"is_null": True} if value is None else {_FIELDS[datatype]: value}
    return payload.metrics.add(datatype=datatype, **given, **fields)


def add_property(metric: Any, key: str, datatype: int, value: Any) -> None:
    metric.properties.keys.append(key)
    metric.properties.values.add(type=datatype, **{_FIELDS[datatype]: value})


def value_of(metric: Any) -> Any:
    """None for a null, and a list, which no command takes, for anything but a plain value."""
    if metric.is_null:
        return None
    value: Any = next((getattr(metric, name) for name in _VALUES if metric.HasField(name)), [])
    if type(value) is int and (bits := _SIGNED_BITS.get(metric.datatype)):
        # Senders differ on whether a short negative number is extended to 32 bits.
        return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return [] if isinstance(value, bytes) else value  # as protobuf gives a string that is not UTF-8
