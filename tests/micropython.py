"""Finds MicroPython's unix port, or fetches conda-forge's build into the checkout."""

import asyncio
import fcntl
import shutil
from pathlib import Path

ROOT = Path(__file__).parent.parent
PREFIX = ROOT / ".tools" / "micropython"


def find_micropython():
    on_path = shutil.which("micropython")
    if on_path:
        return Path(on_path)
    PREFIX.parent.mkdir(exist_ok=True)
    # Test workers run in parallel, and only one may install.
    with (PREFIX.parent / "micropython.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (PREFIX / "bin" / "micropython").exists():
            asyncio.run(_install())
    return PREFIX / "bin" / "micropython"


async def _install():
    import rattler

    cache = PREFIX.parent / "conda-cache"
    records = await rattler.solve(
        ["conda-forge"],
        ["micropython 1.29.*"],
        gateway=rattler.Gateway(cache_dir=cache),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, PREFIX, cache_dir=cache, show_progress=False)


if __name__ == "__main__":
    print(find_micropython())
