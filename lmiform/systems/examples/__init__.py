"""Built-in models: those printed in the papers, and generated ones of any size."""

from lmiform.systems.examples.catalogue import example, example_names
from lmiform.systems.examples.prescribed import with_hankel_singular_values

__all__ = ["example", "example_names", "with_hankel_singular_values"]
