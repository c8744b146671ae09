"""Files of named arrays: NumPy's NPY and NPZ, MATLAB's MAT, and HDF5. Sizes are checked before anything is loaded."""

import math
import re
import struct
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import IO, Any

import numpy as np

from ....common.errors import InputError
from ....common.limits import check_sample_count
from ..arrays import table_of
from ..photons import Photons
from ..request import Request, choice
from ..sources import File, natural_order
from ..tables.colours import titled_pairs
from ..tables.table import Table
from ..tables.titles import role_of
from .libraries import failures_of, required
from .photon_files import is_photon_hdf5, read_photon_hdf5

Variables = dict[str, list[Any]]  # For each name, one array, or one for each molecule of a cell array.

_FEWEST_VALUES = 5  # Smaller variables are settings.
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_hdf5(head: bytes) -> bool:
    """Whether a file is HDF5, perhaps after a block of other text, as in MATLAB's version 7.3."""
    return any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048))


def is_mat(head: bytes) -> bool:
    """Whether a file is MATLAB's, of version 4 to 7. Version 4 begins with five integers and a name."""
    if head.startswith(b"MATLAB 5"):
        return True
    for order, machine in (("<", 0), (">", 1000)):
        kind, rows, columns, imaginary, length = struct.unpack_from(order + "5i", head.ljust(20))
        if 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < length < 100:
            return re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length]) is not None
    return False


def read_npy(file: File, request: Request) -> Table:
    with failures_of("a NumPy array"), file.open() as stream:
        check_sample_count(_size(stream))
        stream.seek(0)
        array = np.load(stream, allow_pickle=False)
    return table_of(array, request)


def read_npz(file: File, request: Request) -> dict[str, Table]:
    with failures_of("an NPZ archive"), file.open() as stream, zipfile.ZipFile(stream) as archive:
        check_sample_count(sum(_size(archive.open(name)) for name in archive.namelist()))
        stream.seek(0)
        variables = dict(np.load(stream, allow_pickle=False))
    return _tables(variables, request)


def read_mat(file: File, request: Request) -> dict[str, Table]:
    from scipy.io import loadmat, whosmat

    with failures_of("a MATLAB file"), file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About variables that are no data, such as handles of figures.
        check_sample_count(sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
        stream.seek(0)
        loaded = loadmat(stream, simplify_cells=True)
    variables = {name: value for name, value in loaded.items() if not name.startswith("__")}
    return _tables(dict(_flattened("", variables)), request)


def read_hdf5(file: File, request: Request) -> dict[str, Table] | dict[str, Photons]:
    """The chosen datasets of an HDF5 file, of which no other is loaded, or the variables of MATLAB's 7.3."""
    from_matlab = file.head().startswith(b"MATLAB")
    what = "a MATLAB file of version 7.3" if from_matlab else "an HDF5 file"
    h5py = required("h5py", what)
    with failures_of(what), file.open() as stream, h5py.File(stream, "r") as root:
        datasets = _datasets(root, h5py)
        if is_photon_hdf5(datasets):
            return read_photon_hdf5(datasets)
        if not from_matlab:
            return _tables(datasets, request)
        check_sample_count(sum(dataset.size for dataset in datasets.values()))
    pymatreader = required("pymatreader", what)
    with failures_of(what), file.on_disk(".mat") as path, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About variables that are no data.
        variables = dict(_flattened("", pymatreader.read_mat(path, ignore_fields=["#subsystem#"])))
    return _tables({name: variables[name] for name in sorted(variables, key=natural_order)}, request)


def _datasets(root: Any, h5py: Any) -> dict[str, Any]:
    """The datasets of an HDF5 file by their paths, in natural order and not yet loaded."""
    datasets = {}

    def visit(path: str, item: Any) -> None:
        if "pandas_type" in item.attrs:
            raise InputError("It was saved by pandas. Load it with pandas.read_hdf, and save it as CSV.")
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.external or item.is_virtual:
                raise InputError(
                    f"The data of {path!r} lie in other files. Save a copy that holds them itself."
                )
            datasets[path] = item

    root.visititems(visit)
    return {path: datasets[path] for path in sorted(datasets, key=natural_order)}


def _size(stream: IO[bytes]) -> int:
    """The number of values that the header of an NPY file gives."""
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    shape, _, kind = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
    if kind.hasobject:
        raise InputError("It holds Python objects, which are not safe to load. Save each trace with savez.")
    return math.prod(shape) * len(kind.names or " ")


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The fields of a structure by their dotted names. A cell or structure array gives lists of arrays."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _flattened(f"{name}.{key}".lstrip("."), part)
    elif isinstance(value, list) and all(isinstance(item, str) for item in value):
        yield name, np.array(value)
    else:
        yield name, value


def _tables(variables: dict[str, Any], request: Request) -> dict[str, Table]:
    """A table for each molecule in the variables that ``variable=`` names, or in all if they fit together."""
    everything = {name: parts for name, value in variables.items() if (parts := _arrays(value))}
    if not everything:
        raise InputError("The file holds no array of numbers.")
    found = _named(everything, request)
    # Numbered variables that are asked for together are molecules, even if they happen to be equally long.
    numbered = request.variable is not None and len(set(map(_pattern, found))) == 1
    groups = {"": found}
    if numbered or not (_are_columns(found) or _colour_names(found, request)):
        groups = _by_molecule(found, request)
    groups = {name: _needed(group, request) for name, group in groups.items()}
    used = {name: parts for group in groups.values() for name, parts in group.items()}
    check_sample_count(sum(part.size for parts in used.values() for part in parts))
    names = ", ".join(list(used)[:9]) + ", …" * (len(used) > 9)
    request.note(f"Read from the variable{'s' * (len(used) > 1)} {names}.")
    tables = {}
    for name, group in groups.items():
        request.monitor.check()
        molecules = list(zip(*group.values(), strict=True))
        for k, arrays in enumerate(molecules):
            label = f"{name} molecule {k + 1}".strip() if len(molecules) > 1 else name
            tables[label] = _table(dict(zip(map(_title, group), map(_loaded, arrays), strict=True)), request)
    return tables


def _arrays(value: Any) -> list[Any]:
    """The arrays or HDF5 datasets of a variable, or none if it is a setting or holds no numbers or words."""
    parts = [part for part in (value if isinstance(value, list) else [value]) if hasattr(part, "__array__")]
    parts = [
        part
        for part in parts
        if part.size
        and (part.dtype.kind in "fiubSUmM" or part.dtype.names or (hasattr(part, "asstr") and _is_text(part)))
    ]
    return parts if any(part.size >= _FEWEST_VALUES for part in parts) else []


def _is_text(dataset: Any) -> bool:
    return (dataset.dtype.metadata or {}).get("vlen") in (str, bytes)


def _named(found: Variables, request: Request) -> Variables:
    """The variables that ``variable=`` names: by name, by their group or structure, or by a pattern with *."""
    if request.variable is None or (request.variable == "all" and "all" not in found):
        return found
    named: Variables = {}
    for key in request.variable if isinstance(request.variable, list | tuple) else [request.variable]:
        path = str(key).strip("/")
        patterns = (path, f"{path}[/.]*")
        matches = [name for name in found if any(fnmatchcase(name, pattern) for pattern in patterns)]
        if not matches and path not in found:
            raise choice(f"There is no variable {key!r}.", "variable", _choices(found))
        named |= {name: found[name] for name in ([path] if path in found else matches)}
    if not named:
        raise choice("No variable is named.", "variable", _choices(found))
    return named


def _by_molecule(found: Variables, request: Request) -> dict[str, Variables]:
    """Variables that are no single table, as a table for each group or for each variable."""
    groups: dict[str, Variables] = defaultdict(dict)
    for name, parts in found.items():
        groups[_parent(name)][name] = parts
    alike = len({tuple(map(_title, group)) for group in groups.values()}) == 1
    tabular = alike and all(_are_columns(group) or _colour_names(group, request) for group in groups.values())
    if request.variable is not None and len(groups) > 1 and tabular:
        return groups
    explicit = isinstance(request.variable, list | tuple) or request.variable == "all"
    if len(found) == 1 or explicit or (request.variable is not None and len(set(map(_pattern, found))) == 1):
        if _mixes_channels(found) and not explicit:
            raise choice("The variables are sweeps of several channels.", "variable", _choices(found))
        return {name: {name: parts} for name, parts in found.items()}
    raise choice(
        "The file has several variables. A name with * pools those that match it.",
        "variable",
        _choices(found),
    )


def _choices(found: Variables) -> list[str]:
    """What ``variable=`` can take: patterns for numbered variables, then groups that are tables, then names."""
    families, groups = defaultdict(list), defaultdict(dict)  # type: ignore[var-annotated]
    signals = {name: parts for name, parts in found.items() if role_of(_title(name)) not in ("time", "index")}
    for name, parts in found.items():
        groups[_parent(name)][name] = parts
    tables = [parent for parent, group in groups.items() if parent and len(group) > 1 and _are_columns(group)]
    by_channel = _mixes_channels(signals)
    for name in [*tables, *signals]:
        families[re.sub(r"\d.*_", "*_", name) if by_channel else _pattern(name)].append(name)
    patterns = [pattern for pattern, names in families.items() if len(names) > 1]
    if len(patterns) == 1 and len(families[patterns[0]]) == len(found):
        patterns = ["all"]
    return [*patterns, *tables, *(signals or found)][:100]


def _mixes_channels(found: Variables) -> bool:
    """Whether the names are PatchMaster's Trace_group_series_sweep_channel, with more than one channel."""
    matches = [re.fullmatch(r"Trace(?:_\d+){3}_(\d+)", name) for name in found]
    return all(matches) and len({match[1] for match in matches if match}) > 1


def _are_columns(found: Variables) -> bool:
    """Whether the variables are vectors of one length with different titles, and so the columns of a table."""
    shapes = {tuple(part.shape for part in parts) for parts in found.values()}
    vectors = all(math.prod(shape) == max(shape) for shape in next(iter(shapes)) if shape)
    return len(shapes) == 1 and vectors and len(set(map(_title, found))) == len(found)


def _colour_names(found: Variables, request: Request) -> tuple[str, str] | None:
    """The names of a matrix of donors and one of acceptors, as the keywords or their names say."""
    names = list(found)
    if request.donor is not None and request.acceptor is not None:
        keys = (request.donor, request.acceptor)
        pairs = [tuple(k for key in keys for k, name in enumerate(names) if key in (name, _title(name)))]
    else:
        pairs = list(titled_pairs(list(map(_title, names))))
    if len(pairs) != 1 or len(pairs[0]) != 2:
        return None
    donor, acceptor = (names[k] for k in pairs[0])
    shapes = [[part.shape for part in found[name]] for name in (donor, acceptor)]
    return (donor, acceptor) if shapes[0] == shapes[1] and len(shapes[0][0]) <= 2 else None


def _needed(group: Variables, request: Request) -> Variables:
    """The variables that make up one table: all if they are its columns, or else the two colours."""
    colours = None if _are_columns(group) else _colour_names(group, request)
    return {name: group[name] for name in colours or group}


def _loaded(source: Any) -> Any:
    """An array or a dataset in memory. An HDF5 attribute with a name for each column gives a matrix its titles."""
    array = np.asarray(source)
    for value in getattr(source, "attrs", {}).values() if array.ndim == 2 else ():
        names = [
            name.decode("utf-8", "replace") if isinstance(name, bytes) else name for name in np.ravel(value)
        ]
        are_titles = len(names) in array.shape and all(isinstance(name, str) for name in names)
        if are_titles and len(set(names)) == len(names) > 1 and any(map(role_of, names)):
            columns = array.T if array.shape[1] == len(names) else array
            return np.rec.fromarrays(list(columns), dtype=[(name, array.dtype) for name in names])
    return array


def _table(arrays: dict[str, Any], request: Request) -> Table:
    """The table of one array, of named vectors, or of a matrix of donors and one of acceptors."""
    first, *others = arrays.values()
    if first.squeeze().ndim <= 1 and not first.dtype.names:
        if not others and role_of(title := next(iter(arrays))) is None:
            # A numbered name is dropped, so that pooled traces have equal titles.
            arrays = {"" if re.search(r"\d", title) else title: first}
        return table_of({title: array.ravel() for title, array in arrays.items()}, request)
    if not others:
        return table_of(first, request)
    table = table_of(np.stack([first, *others], axis=-1), request)
    titles = list(arrays)
    for column in table.columns:
        column.title = titles[column.index % 2]
    return table


def _title(name: str) -> str:
    return re.split(r"[/.]", name)[-1]


def _parent(name: str) -> str:
    return name.removesuffix(_title(name))[:-1]


def _pattern(name: str) -> str:
    """A name with * for its numbers."""
    return re.sub(r"\d+", "*", name)
