"""Record a release: ``python -m tests.promises.make COMMIT NUMBER``, where the first release has the number 1.

It runs the package as it was at that commit, and writes whichever of these does not exist yet:

- released<NUMBER>.json, the names, arguments and flags of `interface.py`;
- results<NUMBER>.pickle.xz, which holds for each example of `results.py` its pickle when new, its pickle after use,
  and its answers;
- its line in versions.txt, with its version and a digest of its source.
"""

import hashlib
import json
import lzma
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
VERSIONS = HERE / "versions.txt"


def version_of(text):
    return tuple(map(int, text.split(".")))


def digest_of(package):
    """It is the same in any checkout or archive."""
    paths = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    return hashlib.sha256(
        json.dumps([(path, (package / path).read_text("utf-8")) for path in paths]).encode()
    ).hexdigest()


def record(number):
    import sddroot
    from tests.promises import results

    if len(VERSIONS.read_text().splitlines()) < number:
        version = max(sddroot.__version__, f"0.{number}.0", key=version_of)  # the first three all said 0.1.0
        with VERSIONS.open("a") as file:
            print(version, digest_of(Path(sddroot.__file__).parent), file=file)

    if not (path := HERE / f"released{number}.json").exists():
        from tests.promises.interface import interface

        lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(interface().items()))
        path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    if not (path := HERE / f"results{number}.pickle.xz").exists():
        stored = {}
        for name in results.EXAMPLES:
            try:
                result = results.example(name)
                new = pickle.dumps(result)
                answers = results.answers(result)
                stored[name] = new, pickle.dumps(result), answers
            except Exception as error:
                print(f"left out: {name} ({type(error).__name__}: {error})")
        path.write_bytes(lzma.compress(pickle.dumps(stored)))


def main(commit, number):
    root = HERE.parents[1]
    archive = subprocess.run(
        ["git", "archive", commit, "sddroot"], cwd=root, check=True, stdout=subprocess.PIPE
    )
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
        code = f"from tests.promises.make import record; record({int(number)})"
        paths = os.pathsep.join([folder, str(root)])
        subprocess.run(
            [sys.executable, "-c", code], cwd=folder, env=os.environ | {"PYTHONPATH": paths}, check=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
