import errno
import fcntl
import os
import stat

import xxhash

from nearenough.storage.cache import Cache


def test_the_cache_fetches_and_evicts_under_the_lock_rules_of_nfs(tmp_path, monkeypatch):
    def flock(file, operation, real=fcntl.flock):
        """As flock(2) says of NFS: a file's exclusive lock takes a descriptor that is open for writing."""
        is_file = stat.S_ISREG(os.fstat(file if isinstance(file, int) else file.fileno()).st_mode)
        if operation & fcntl.LOCK_EX and is_file and fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        real(file, operation)

    monkeypatch.setattr(fcntl, "flock", flock)
    cache, content = Cache(tmp_path, 150, ""), bytes(100)
    for name in ("old", "new"):
        with cache.open(name, xxhash.xxh3_64_hexdigest(content), lambda: [content]) as copy:
            assert copy.read() == content
    assert (cache.has("old"), cache.has("new")) == (False, True)
