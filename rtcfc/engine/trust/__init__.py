"""Decides which stretches of which channels can be trusted. No test assumes a gain or a unit.

Read `judge` first. It asks four questions, and `thresholds` holds every number that they rest on.

1. Does the channel show a brain? `brain` and `filtered_noise`, and `emg` for a muscle.
2. Is this stretch free of transients? In each 0.1 s block: `samples`, `repeats` and `transients`.
   For what is faint but regular: `trains`.
3. Is each band that is measured the animal's own? `bands`.
4. Is the channel still like itself? `changes` and `preferred_phase`.

`segment` measures two seconds of all channels at once for these questions, and `alerts` tells the user.
"""
