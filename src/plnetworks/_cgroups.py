"""Linux's control groups, by which containers and batch systems limit a job's cores and memory."""

from pathlib import Path

OWN = Path("/proc/self/cgroup")
ROOT = Path("/sys/fs/cgroup")


def folders(controller: str) -> list[Path]:
    """The folders that may limit this process: its own group's and those above it, in cgroup versions 1 and 2."""
    try:
        lines = OWN.read_text().splitlines()
    except OSError:
        return []
    found = []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            root, own = ROOT / controller if controllers else ROOT, Path(path.lstrip("/"))
            found += [root / folder for folder in (own, *own.parents)]
    return found


def words(folder: Path, *names: str) -> list[str]:
    """The words in those of the named files that exist."""
    found = []
    for name in names:
        try:
            found += (folder / name).read_text().split()
        except OSError:
            continue
    return found
