"""Running a case in a new process, whose time and memory are then its own. Only the standard library is imported."""

import importlib
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any


class Unavailable(Exception):
    """A case that could not be run, and why."""


def fresh(target: str, *, python: str = sys.executable, env: Mapping[str, str] | None = None, **arguments: Any) -> Any:
    """What the function "module.name" returns. Arguments and result travel as JSON."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.json"
        command = [python, __file__, target, json.dumps(arguments, default=str), str(answer)]
        try:
            done = subprocess.run(command, env={**os.environ, **(env or {})}, capture_output=True, text=True)
        except OSError as error:
            raise Unavailable(str(error)) from None
        if done.returncode:
            raise Unavailable((done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1])
        return json.loads(answer.read_text())


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    if sys.platform == "linux":  # where getrusage would also count the parent's peak
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    module, name = sys.argv[1].split(".")
    result = getattr(importlib.import_module(module), name)(**json.loads(sys.argv[2]))
    Path(sys.argv[3]).write_text(json.dumps(result))
