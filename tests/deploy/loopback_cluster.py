"""Ray nodes on loopback: the head at the given port, then a worker for each line of input, of so many GPUs.

`ray start --address` refuses to run while Ray is confined to loopback, so this uses Ray's own test cluster.
Each node's raylet's process id is printed once it is up.
"""

import sys

from ray.cluster_utils import Cluster

cluster = Cluster()


def add_node(**options):
    node = cluster.add_node(resources={"TPU": 0}, object_store_memory=10**8, **options)
    print(node.all_processes["raylet"][0].process.pid, flush=True)


add_node(num_cpus=0, num_gpus=0, gcs_server_port=int(sys.argv[1]), include_dashboard=False)
for line in sys.stdin:
    gpus = int(line.strip() or 0)
    add_node(num_cpus=0 if gpus else 1, num_gpus=gpus)
