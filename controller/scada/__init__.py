"""The station as an RTU or SCADA sees it: its tags, and the Modbus TCP server."""
