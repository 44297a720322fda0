"""Where events and triggers go.

`base` has the two contracts. Triggers leave through `serial_ttl` (with its `devices`), `callback`,
`mqtt.triggers` and `lsl`. Results go to `run_folder`, `mqtt.output` and `lsl`, and alarms to `notify`.
"""
