"""Puts the commit into a package as it is built, since an installed one has no repository to ask."""

import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitStamp(BuildHookInterface):
    def initialize(self, version, build_data):
        self._scratch = tempfile.TemporaryDirectory()
        package = Path(self.root, "rtcfc")
        commit = runpy.run_path(str(package / "version.py"))["commit"]()
        if commit and version != "editable" and not (package / "commit.txt").exists():
            stamp = Path(self._scratch.name, "commit.txt")
            stamp.write_text(commit, encoding="ascii")
            build_data["force_include"][str(stamp)] = "rtcfc/commit.txt"

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()
