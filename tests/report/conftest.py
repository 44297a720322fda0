import pytest

from rtcfc.report import figure_files


@pytest.fixture
def no_pictures(monkeypatch):
    """Figures are built but their files are left empty, since rendering is most of a short report's time."""

    def save_nothing(figure, folder, name):
        for suffix in figure_files.FORMATS:
            (folder / f"{name}.{suffix}").touch()

    monkeypatch.setattr(figure_files, "save_figure", save_nothing)
