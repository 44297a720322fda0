"""The window of `rtcfc review`. `logs` and `stored` load a run. Then read `session` and `window`."""
