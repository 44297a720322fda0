"""The page that writes a configuration: the window of `rtcfc setup`, and the first tab of `rtcfc gui`.

Read first what has no Qt in it. `choices` and `experiments` hold what the user has chosen, `document` puts
that into the file, and `schema` lists the keys that the form offers. Then read `window`, which lays out
`signal_step`, `channel_table`, `experiment_step`, `form` and the other `steps`.
"""
