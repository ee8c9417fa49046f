"""Internal. Where a network's customers are connected."""

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.per_network import once_per_network


@once_per_network
def customer_nodes(network: Network) -> Flags:
    """Those with a load or a generator."""
    compiled = compile_network(network)
    return np.isin(np.arange(len(compiled.node_kv)), np.append(compiled.node_of["load"], compiled.node_of["generator"]))
