"""OPC UA as a device protocol. Only a station that speaks it loads this, and asyncua with it."""
