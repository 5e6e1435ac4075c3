"""The PLC's side of the standard block, as source text and a register table."""
