"""Signal conditioning and the published filters, made causal.

Read `blocks` and `history`, then `conditioner`, which takes out the `offset` and the `mains`.
`filters` designs the band-passes, and `band` and `bank` run them. `predictor` fits the phase for triggers.
"""
