"""Resolve a plain install for each system, and name whatever has no wheel there or is GPL here.

python .ci/wheels.py UV, in an environment that holds a plain install
"""

import re
import subprocess
import sys
from importlib import metadata

SYSTEMS = ("x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-apple-darwin", "linux")
PURE_PYTHON = {"loompy"}  # published as source alone, but built with no compiler


def without_wheels(uv: str, system: str, python: str) -> list[str]:
    """Of the newest versions that fit, which are those that pip takes."""
    resolve = [uv, "pip", "compile", "-q", "--python-platform", system, "--python-version", python]
    pins = subprocess.check_output([*resolve, "pyproject.toml"], text=True)
    found: list[str] = []
    while True:
        flags = ["-", "--no-deps", "--only-binary=:all:", *(f"--no-binary={n}" for n in found)]
        done = subprocess.run([*resolve, *flags], input=pins, capture_output=True, text=True)
        if not done.returncode:
            return found
        named = re.search(r"Because\s+([\w.-]+)==", done.stderr)
        if not named or named[1] in found:
            sys.exit(done.stderr)
        found.append(named[1])


def is_gpl(package: metadata.Distribution) -> bool:
    fields = package.metadata
    stated = [fields.get("License-Expression", ""), fields.get("License", "")[:100]]
    return any(re.search(r"\bA?GPL", text) for text in stated + fields.get_all("Classifier", []))


if __name__ == "__main__":
    faults = [f"{each.name} is under the GPL" for each in metadata.distributions() if is_gpl(each)]
    for system in SYSTEMS:
        for python in ("3.11", "3.13"):
            names = without_wheels(sys.argv[1], system, python)
            print(f"{system}, Python {python}: no wheel for {', '.join(names) or 'nothing'}")
            faults += [f"{name} needs a compiler on {system}" for name in set(names) - PURE_PYTHON]
    sys.exit("\n".join(faults) or 0)
