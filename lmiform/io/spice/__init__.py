"""A model as a SPICE subcircuit: `forms` makes its equations sparse, `netlist` turns them into elements,
`simulation` reads those back, and `subcircuit` writes the first netlist that responds as the model does.
"""

from lmiform.io.spice.subcircuit import check_exportable, subcircuit

__all__ = ["check_exportable", "subcircuit"]
