"""The window of `rtcfc gui`. It computes nothing: each button runs one of rtcfc's commands.

Read `listing` and `study` first, which have no Qt in them. Then read `window`, which puts the set-up page
beside `runs_page`. That page is made of `run_table` and `export_dialog`.
"""
