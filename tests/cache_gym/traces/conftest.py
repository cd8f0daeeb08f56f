import pytest

from cache_gym import load_trace
from cache_gym.errors import TraceError


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="trace"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def keys_in(write):
    """The keys that a file with this content requests, in order."""

    def keys_in(content, name="trace", **options):
        trace = load_trace(write(content, name), **options)
        return trace.keys[trace.requests].tolist()

    return keys_in


@pytest.fixture
def refusal(write):
    """The message with which a file of this content is refused."""

    def refusal(content, name="trace", **options):
        path = write(content, name)
        with pytest.raises(TraceError) as caught:
            load_trace(path, **options)
        return str(caught.value).removeprefix(f"{path}: ")

    return refusal
