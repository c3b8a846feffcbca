from pathlib import Path

import pytest

from tests.s3_server import s3  # noqa: F401


class Folder:
    """A local folder, with the methods of the S3 server that tests need."""

    def __init__(self, root):
        self.root = root

    def address(self, key):
        return str(self.root / key)

    def put(self, key, data):
        (self.root / key).parent.mkdir(parents=True, exist_ok=True)
        (self.root / key).write_bytes(data)

    def get(self, key):
        return (self.root / key).read_bytes()

    def delete(self, key):
        (self.root / key).unlink()
        if not any((self.root / key).parent.iterdir()):
            (self.root / key).parent.rmdir()

    def names(self, prefix=""):
        files = filter(Path.is_file, (self.root / prefix).rglob("*"))
        return sorted(str(path.relative_to(self.root)) for path in files)


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    """Where a store lives. Each guarantee is tested in both places."""
    return Folder(tmp_path) if request.param == "disk" else request.getfixturevalue("s3")
