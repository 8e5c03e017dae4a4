import pytest

from fastpoll._sweep import pacing


@pytest.fixture
def small_blocks(monkeypatch):
    """Batches and chunks of a handful of scenarios, however quick they are."""
    monkeypatch.setattr(pacing, "_NUMBERS", 40)
    monkeypatch.setattr(pacing, "_CHUNK_SECONDS", (1e6, 1e6))
