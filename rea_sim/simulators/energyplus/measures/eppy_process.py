"""The subprocess that runs the function of a `python` measure; see `user_function.py`.

It starts in a directory with the function's files, and imports nothing from rea-sim. Each line on stdin is a JSON
request with a model and a design; each response line lists the function's changes.
"""

import copy
import functools
import gc
import importlib.util
import io
import json
import math
import numbers
import os
import shutil
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any


def _create_empty_model(idd: Path) -> Any:
    from eppy.modeleditor import IDF

    IDF.setiddname(io.StringIO(idd.read_text(encoding="latin-1")))
    return IDF(io.StringIO(""))


@functools.cache
def _create_blank_object(empty_model: Any, class_index: int, length: int) -> Any:
    """Create a blank object of class ``class_index``, with names for at least ``length`` fields."""
    from eppy.idfreader import makeabunch

    fields = [empty_model.model.dtls[class_index], *[""] * (length - 1)]
    return makeabunch(empty_model.idd_info, fields, class_index, block=empty_model.block)


def _build_model(empty_model: Any, objects: Sequence[list[Any]]) -> Any:
    """Build an eppy IDF that shares the lists in ``objects``, each a class name and its fields.

    eppy's reader recomputes the field names of a class for each object, which takes seconds.
    """
    from eppy.bunch_subclass import EpBunch
    from eppy.idf_msequence import Idf_MSequence
    from eppy.idfreader import convertfields

    model = copy.copy(empty_model)
    model.model = copy.copy(empty_model.model)
    model.model.dt = {kind: [] for kind in empty_model.model.dt}
    model.idfobjects = type(empty_model.idfobjects)()
    for fields in objects:
        # Objects of a class that the IDD lacks are not shown to the function, and stay as they are.
        model.model.dt.get(fields[0].upper(), []).append(fields)
    for index, kind in enumerate(model.model.dtls):
        group, bunches = model.model.dt[kind], []
        if group:
            longest = _create_blank_object(empty_model, index, max(map(len, group)))
            for fields in group:
                convertfields(model.idd_info[index], fields, model.block[index])
                bunches.append(EpBunch(fields, longest.objls, longest.objidd))
        model.idfobjects[kind] = Idf_MSequence(bunches, group, model)
    return model


def _load_function(reference: str) -> Callable[..., Any]:
    """Reload the function ``reference`` and the user's other modules, so that no state persists between designs."""
    directory = Path.cwd()
    for name, module in list(sys.modules.items()):
        if Path(getattr(module, "__file__", None) or "").is_relative_to(directory):
            del sys.modules[name]
    file, _, name = reference.rpartition(":")
    spec = importlib.util.spec_from_file_location("rea_sim_measure", directory / file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    function: Callable[..., Any] = getattr(module, name)
    return function


def _format_value(value: object) -> str:
    if isinstance(value, numbers.Real):
        number = float(value)
        if not math.isfinite(number):
            raise ValueError(f"a field was set to the non-finite value {number}")
        return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)
    if value is not None and not isinstance(value, str):
        raise TypeError(f"a field was given a {type(value).__name__}, and must be a number or a string")
    return (value or "").strip()


def _format_fields(fields: Sequence[object]) -> list[str]:
    texts = [_format_value(value) for value in fields]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _handle_request(empty_model: Any, reference: str, request: Any) -> dict[str, Any]:
    saved = request["objects"]
    objects = [list(fields) for fields in saved]
    model = _build_model(empty_model, objects)
    before = [list(fields) for fields in objects]
    result = _load_function(reference)(model, request["design"])
    if result is not model and hasattr(result, "idfobjects"):
        raise TypeError("the function must change the IDF that it is given, and not return another")
    positions = {id(fields): index for index, fields in enumerate(objects)}
    removed_indices = {index for index, fields in enumerate(objects) if fields[0].upper() in empty_model.model.dt}
    changed, added = [], []
    for bunch in (bunch for kind in model.idfobjects for bunch in model.idfobjects[kind]):
        index = positions.get(id(bunch.obj))
        if index is None:
            added.append([bunch.objidd[0]["idfobj"], *_format_fields(bunch.obj[1:])])
            continue
        removed_indices.discard(index)
        if bunch.obj != before[index]:
            # A field that the function did not modify keeps its original formatting.
            triples = list(zip_longest(saved[index], before[index], bunch.obj, fillvalue=""))
            texts = [text if old == new else _format_value(new) for text, old, new in triples]
            names = [name.replace("_", " ") for name in bunch.objls]
            fields = [(n, old[0], new) for n, old, new in zip(names, triples, texts, strict=False) if old[0] != new]
            changed.append([index, _format_fields(texts[1:]), fields])
    is_area = isinstance(result, numbers.Real) and not isinstance(result, bool)
    area = float(_format_value(result)) if is_area else None
    return {"removed": sorted(removed_indices), "changed": changed, "added": added, "area": area}


def _format_error(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if Path(frame.filename).is_relative_to(Path.cwd())]
    location = f" ({Path(user_frames[-1].filename).name}, line {user_frames[-1].lineno})" if user_frames else ""
    if isinstance(error, FileNotFoundError):
        location += ". The function runs in a temporary directory: list what it reads under simulator.files"
    return f"{type(error).__name__}: {error}{location}."


def _serve_requests(reference: str, directory: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C
    requests, responses = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # keep the function's stdout out of the responses
    empty_model = _create_empty_model(directory / "Energy+.idd")
    gc.freeze()  # exclude the IDD's many thousands of objects from garbage collection
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(Path.cwd()))
    for line in requests:
        try:
            response = _handle_request(empty_model, reference, json.loads(line))
        except (Exception, SystemExit) as error:
            response = {"error": _format_error(error)}
        sys.stdout.flush()
        responses.write(json.dumps(response).encode() + b"\n")
        responses.flush()
    # The parent exited without terminating this process, so it was killed and cannot clean up.
    os.chdir(directory.parent)
    shutil.rmtree(directory, ignore_errors=True)


if __name__ == "__main__":
    _serve_requests(sys.argv[1], Path(sys.argv[2]))
