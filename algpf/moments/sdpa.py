"""The sparse SDPA format, which most semidefinite solvers read."""

import numpy as np

from algpf.moments.conic import ConicProgram, coordinates


def write_sdpa(program: ConicProgram) -> str:
    """Return a file whose optimal value is the program's.

    The format has neither equalities nor a constant cost. Each equality becomes two inequalities,
    and one more unknown, which a bound holds at 1, carries the constant.
    """
    from scipy.sparse import eye_array, kron, vstack

    zeros = program.matrix[: program.equalities]
    scalars = [program.matrix[rows] for blocks, rows in program.spans() if blocks.side == 1]
    parts = [zeros, -zeros, *scalars]
    diagonal = sum(part.shape[0] for part in parts)
    places = [(1, k, k) for k in range(1, diagonal + 1)]
    sizes = [-(diagonal + 1)]
    for blocks, rows in program.spans():
        if blocks.side > 1:
            parts.append(kron(eye_array(blocks.count), blocks.real_form()) @ program.matrix[rows])
            i, j, _ = coordinates(blocks.real_side, False)
            for _ in range(blocks.count):
                sizes.append(blocks.real_side)
                places += [(len(sizes), a + 1, b + 1) for a, b in zip(i, j, strict=True)]
    matrix = vstack(parts, format="csc")
    matrix.eliminate_zeros()
    used = np.union1d(np.flatnonzero(np.diff(matrix.indptr)), np.flatnonzero(program.cost))
    used = np.union1d(used, [0])
    entries = matrix[:, used].tocoo()
    constant, last = float(program.cost[0]), f"1 {diagonal + 1} {diagonal + 1}"
    lines = [
        '"algpf moment relaxation, format version 1',
        str(len(used)),
        str(len(sizes)),
        " ".join(map(str, sizes)),
        " ".join(map(repr, [*program.cost[used[1:]].tolist(), constant or 1.0])),
    ]
    for row, column, value in zip(entries.row, entries.col, entries.data.tolist(), strict=True):
        place = " ".join(map(str, places[row]))
        lines.append(f"{column} {place} {value if column else -value!r}")
    sign = -1 if constant < 0 else 1
    lines += [f"0 {last} {sign}"] * bool(constant) + [f"{len(used)} {last} {sign}"]
    return "\n".join(lines) + "\n"
