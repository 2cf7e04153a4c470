"""Record a release: ``python -m tests.promises.make COMMIT NUMBER``, where the first release has the number 1.

It runs the package as it was at that commit, and writes those of two files that do not exist yet:

- released<NUMBER>.json, the names, arguments and flags of `interface.py`;
- results<NUMBER>.pickle.xz, which holds for each example of `results.py` its pickle when new, its pickle after use,
  and its answers.
"""

import json
import lzma
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent


def record(number):
    from tests.promises import results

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
