"""A graph compiled to one kernel, with vector instructions across points on a CPU, or a thread a point on a GPU."""
