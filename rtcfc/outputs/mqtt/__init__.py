"""Publishing to an MQTT broker, and listening to it.

`messages` has the topics and payloads, and `endpoint` the login. `triggers` publishes triggers with paho.
Everything else goes through `link`, which keeps an aiomqtt client connected on an `event_loop`: a monitor's
`output`, with its `outbox` and its check of `access`, and the `rig_board` and `watchdog` of `rtcfc watch`.
`broker` is the embedded broker.
"""
