"""The analysis's half of the rules: when each may fire, as permits, and what became of its triggers.

Read `rulebook`, then `rule`, which asks `truth` about its conditions and `site` about its signal.
`stimuli` keeps stimuli out of the measures, and `results` scores them. The other half is `rtcfc.trigger`.
"""
