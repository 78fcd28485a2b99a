"""The script that `parsing` runs. It prints powerio's reading of a file as JSON, and needs only powerio."""

import json
import sys
from typing import Any


def _note(diagnostic: Any) -> dict[str, Any]:
    byte = diagnostic.spans[0].byte_start if diagnostic.spans else None
    return {key: getattr(diagnostic, key) for key in ("severity", "code", "message")} | {"byte": byte}


def main(packages: str, path: str, kind: str) -> None:
    sys.path.append(packages)
    import powerio

    try:
        module = powerio.parse(path, format=kind)
        notes = [_note(each) for each in module.diagnostics]
        # Only the serialised form has names, circuits and the status of each winding.
        case = json.loads(powerio.serialize(module).text)["value"]["data"]
    except ValueError as error:  # powerio's errors, panics included
        notes = [_note(each) for each in getattr(error, "diagnostics", ()) if hasattr(each, "spans")]
        notes.append({"severity": "error", "code": "", "message": str(error), "byte": None})
        case = None
    sys.stdout.write(json.dumps({"case": case, "notes": notes}))


if __name__ == "__main__":
    main(*sys.argv[1:])
