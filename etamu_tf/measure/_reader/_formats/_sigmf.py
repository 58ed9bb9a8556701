"""Tables from SigMF recordings, with a column for each channel."""

import hashlib
import io
import itertools
import json
import tarfile
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from etamu_tf._core.settings.export import SIGMF
from etamu_tf.measure._reader._formats._variables import as_table, chosen, parsing
from etamu_tf.measure._reader._table import Choices, Table, check_size

_RECORDING = "a SigMF recording"
_DATA, _META = SIGMF


def read(path: Path, choices: Choices) -> Table:
    import sigmf

    meta, content = (_of_pair if path.suffix.lower() in SIGMF else _of_archive)(path, choices)
    with parsing(_RECORDING):
        fields, captures = meta["global"], meta.get("captures", [])
        digest = fields.get("core:sha512")
        if digest and str(digest).lower() != hashlib.sha512(content).hexdigest():
            raise ValueError("its data do not match its core:sha512")
        # The library converts the samples, but would read the headers of captures as samples.
        recording = sigmf.SigMFFile(global_info={"core:datatype": fields["core:datatype"]})
        channels = fields.get("core:num_channels", 1)
        starts = [int(x["core:sample_start"] - fields.get("core:offset", 0)) for x in captures]
        size = recording.get_sample_size()
        content = _samples(content, meta, [start * size * channels for start in starts])
        check_size(8 * len(content) // size)
        recording.set_data_file(data_buffer=io.BytesIO(content), skip_checksum=True)
        values = recording.read_samples()
        variables = {"": values[: values.size // channels * channels].reshape(-1, channels)}
        if (rate := fields.get("core:sample_rate")) is not None:
            variables["fs"] = np.array(rate, float)
        pairs = zip(starts[1:], itertools.pairwise(captures), strict=True)
        gaps = [start for start, pair in pairs if not _go_on(*pair)]
    return as_table(variables, 1).in_pieces(gaps)


def _of_pair(path: Path, choices: Choices) -> tuple[Any, bytes]:
    def beside(name: str) -> bytes:
        if not (part := path.with_name(name)).is_file():
            raise ValueError(f"it needs {part.name} beside it")
        check_size(part.stat().st_size)
        return part.read_bytes()

    chosen("recording", [path.stem], [path.stem], choices.recording)
    with parsing(_RECORDING):
        meta = json.loads(beside(path.stem + _META))
        return meta, beside(meta["global"].get("core:dataset") or path.stem + _DATA)


def _of_archive(path: Path, choices: Choices) -> tuple[Any, bytes]:
    # This mode refuses a compressed archive, whose size is not known.
    with parsing(_RECORDING), tarfile.open(path, "r:") as archive:
        members = [x for x in archive if x.isfile() and x.name.endswith(SIGMF)]
        check_size(sum(member.size for member in members))
        files = {x.name: file.read() for x in members if (file := archive.extractfile(x))}
    # macOS adds a file "._NAME" for each file that it packs.
    found = [PurePosixPath(x.removesuffix(_META)) for x in files if x.endswith(_META)]
    found = [x for x in found if not x.name.startswith("._")]
    alike = len({x.name for x in found}) < len(found)
    paths = {str(x) if alike else x.name: x for x in found}
    stem = paths[chosen("recording", list(paths), list(paths), choices.recording)]
    files = {str(PurePosixPath(name)): content for name, content in files.items()}
    with parsing(_RECORDING):
        if f"{stem}{_DATA}" not in files:
            raise ValueError(f"it lacks {stem}{_DATA}")
        return json.loads(files[f"{stem}{_META}"]), files[f"{stem}{_DATA}"]


def _samples(content: bytes, meta: Any, starts: list[int]) -> bytes:
    """Without headers and trailing bytes. `starts` has the bytes of samples before a capture."""
    pieces, position, skipped = [], 0, 0
    for start, capture in zip(starts, meta.get("captures", []), strict=True):
        if header := capture.get("core:header_bytes", 0):
            if header < 0 or start + skipped < position:
                raise ValueError("its captures are out of order, or a header has a negative size")
            pieces.append(content[position : start + skipped])
            skipped += header
            position = start + skipped
    end = len(content) - meta["global"].get("core:trailing_bytes", 0)
    return b"".join([*pieces, content[position : max(end, 0)]])


def _go_on(earlier: Any, later: Any) -> bool:
    """Whether a capture states that it follows the last with no sample lost, at one frequency."""
    if "core:global_index" not in later:
        return False
    lost = [
        x.get("core:global_index", x["core:sample_start"]) - x["core:sample_start"]
        for x in (earlier, later)
    ]
    return lost[0] == lost[1] and earlier.get("core:frequency") == later.get("core:frequency")
