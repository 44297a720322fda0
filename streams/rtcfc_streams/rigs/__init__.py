"""Acquisition programs that are read directly. No client here ever starts, stops or records.

`client` says what each program's client provides: `open_ephys`, `spikeglx`, and `intan` with its helpers
`intan_wire` and `relay`. `receiver` follows a client through stops and restarts, and `live` makes a `Source`
of that. `address` reads what the user types.
"""
