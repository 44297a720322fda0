"""The stimulators that can hang on a serial port.

`base` says what a device must do. `plain`, `arduino` and `pulse_pal` each drive one kind. `port` opens the
device, shares it between animals, and takes it up again after a failure.
"""
