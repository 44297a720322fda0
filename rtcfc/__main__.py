"""Lets `python -m rtcfc` stand for the `rtcfc` command."""

from rtcfc.cli import main

main()
