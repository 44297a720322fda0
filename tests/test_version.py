import runpy
import shutil
import subprocess

import pytest

import rtcfc.version

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


def git(folder, *arguments):
    command = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", *arguments]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.strip()


def commit_of_a_copy(folder):
    (folder / "rtcfc").mkdir(parents=True, exist_ok=True)
    return runpy.run_path(shutil.copy(rtcfc.version.__file__, folder / "rtcfc"))["commit"]()


def test_the_commit_is_that_of_the_checkout_or_of_the_stamp_and_never_of_a_repository_around_it(tmp_path):
    (tmp_path / "notes").write_text("first")
    git(tmp_path, "init")
    git(tmp_path, "add", "notes")
    git(tmp_path, "commit", "-m", "First")
    git(tmp_path, "tag", "-a", "v1", "-m", "A tag")
    head = git(tmp_path, "rev-parse", "HEAD")
    assert commit_of_a_copy(tmp_path) == head
    (tmp_path / "notes").write_text("edited")
    assert commit_of_a_copy(tmp_path) == f"{head}-dirty"

    installed = tmp_path / "site-packages"
    assert commit_of_a_copy(installed) is None
    (installed / "rtcfc/commit.txt").write_text("abc123")
    assert commit_of_a_copy(installed) == "abc123"
