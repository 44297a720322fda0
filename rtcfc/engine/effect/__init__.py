"""What a rule's stimuli did: real over sham, from adjacent blocks whose order was drawn at random.

Read `schedule`, which says what each block gets, and then `estimator`, which joins the rest: `block_meter`
measures the blocks, `pooling` and `intervals` are the statistics, and `blank_cover` asks `artefact_check`
whether the blank is long enough.
"""
