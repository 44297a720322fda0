"""Every table of the configuration, and its file.

Read `base`, then `root`, which gathers the tables of `rules`, `states`, `outputs` and `animals`.
`file` reads the TOML, and `cures` words what is wrong with it.
"""

from rtcfc.config.root import Config

__all__ = ["Config"]
