"""Reference results on disk, so that a change to the package costs no new references."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from .draws import Case
from .reference import Truth, reference

FOLDER = Path(__file__).parents[1] / "output/accuracy"
_SOURCES = ("reference.py", "counts.py", "claims.py")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def stored_references(cases: Iterable[Case], folder: Path = FOLDER) -> Iterator[dict[str, Truth]]:
    """Each case's reference, which is computed and saved unless it was before.

    The file is named for the reference's source, and each line for its case's numbers, so a change
    to either is never answered with an old result.
    """
    source = "".join(Path(__file__).with_name(name).read_text("utf-8") for name in _SOURCES)
    path = folder / f"references-{_digest(source)}.jsonl"
    folder.mkdir(parents=True, exist_ok=True)
    path.touch()
    # A line that does not close was cut short by an interruption.
    lines = path.read_text("utf-8").splitlines()
    known = dict(json.loads(line) for line in lines if line.endswith("}]"))
    for case in cases:
        key = _digest(json.dumps(case, sort_keys=True))
        if key not in known:
            known[key] = reference(case)
            with path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([key, known[key]]))
        yield {name: Truth(*pair) for name, pair in known[key].items()}
