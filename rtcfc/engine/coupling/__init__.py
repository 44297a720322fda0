"""Phase-amplitude coupling, and synchrony between sites.

Read `meter` first: it bins each hop, and sums hops into windows with `sliding`. `significance` has the
surrogates, and `sliding_significance` a quick form for each second. `modulation` asks whether a coupling is
a rhythm. `synchrony` and `synchrony_meter` compare sites. `comodulogram` and `depth` serve the views.
"""
