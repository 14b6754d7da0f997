"""Follow the optimal regulator's tree of cells. A node is negated where a < 0 has mirrored it."""

from fewbits.base.arrays import Floats
from fewbits.densities.cells import Cells, measure, new_cells, set_threshold
from fewbits.densities.panels import Density
from fewbits.jit.marks import inlined
from fewbits.jit.parts import part
from fewbits.model.regulator import CHILDREN, EDGE, FIRST_CHILD


@inlined
def has_cells(nodes: Floats, node: int, levels: int) -> bool:
    """Whether the plan provides for a step with this many symbols."""
    return bool(nodes[abs(node), CHILDREN] == levels)


@part
def cells_at(nodes: Floats, node: int, prior: Density) -> Cells:
    """The children of a node."""
    first, count = int(nodes[abs(node), FIRST_CHILD]), int(nodes[abs(node), CHILDREN])
    cells = new_cells(prior, count)
    for index in range(count - 1):
        edge = nodes[first + index, EDGE] if node > 0 else -nodes[first + count - 2 - index, EDGE]
        set_threshold(cells, index, edge)
    measure(prior, cells)
    return cells


@inlined
def child(nodes: Floats, node: int, cell: int) -> int:
    """The node of one of those cells."""
    first, count = int(nodes[abs(node), FIRST_CHILD]), int(nodes[abs(node), CHILDREN])
    return first + cell if node > 0 else -(first + count - 1 - cell)
