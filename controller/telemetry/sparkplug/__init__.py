"""Sparkplug B 3.0, as an edge node. Only a station that speaks it loads this, and protobuf with it."""
