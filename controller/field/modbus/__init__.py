"""Modbus TCP and RTU, as devices and gateways really speak them."""
