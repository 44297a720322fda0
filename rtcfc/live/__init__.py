"""The live monitor: from a source, through the analysis and the trigger side, to the outputs.

`session` starts a run. Without a rule, `loop` gives the source's samples to a `monitor` for each animal.
With a rule there are two processes, which share only the `messages`:

- The user's process runs `trigger_loop`, with the source and the `trigger_outputs`. It reaches the other
  through `analysis_link`, and `recovery` completes the run folder if that one is lost.
- `analysis_process` runs the same `loop` and monitors, with the run folder, MQTT, the view and the alarms.
"""
