"""The files that hold an estimate."""

from pathlib import Path
from typing import Any

from gridlens.io.output import check_suffix, csv_bytes, json_bytes, json_table
from gridlens.pipeline.result import Result, result_head, result_tables


def result_paths(path: Path) -> dict[str, Path]:
    """The files that `-o path` stands for. A CSV file holds one table, so the others go beside it."""
    if check_suffix(path, (".json", ".csv")) == ".json":
        return {"all": path}
    return {"buses": path} | {
        name: path.with_suffix(f".{name}{path.suffix}") for name in ("branches", "measurements")
    }


def result_document(result: Result) -> dict[str, Any]:
    """`result.to_dict()`, with its tables already encoded."""
    return result_head(result) | {name: json_table(table) for name, table in result_tables(result).items()}


def result_files(result: Result, path: Path) -> dict[Path, bytes]:
    return {
        file: json_bytes(result_document(result)) if name == "all" else csv_bytes(result_tables(result)[name])
        for name, file in result_paths(path).items()
    }
