"""The shape of the package's import graph. Its layers are held by import-linter."""

import graphlib

import grimp


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too, as do those made only for type checking."""
    graph = grimp.build_graph("integray", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "integray.workers.event_loop" in imports["integray.workers.driver"]  # made inside a function
    graphlib.TopologicalSorter(imports).prepare()  # raises CycleError, which lists the circle
