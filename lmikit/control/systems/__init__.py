"""Plants, networks and pole regions: what a design is about."""

from lmikit.control.systems.feedback import Controller, Large, Measured, augment, loop_of
from lmikit.control.systems.network import Network
from lmikit.control.systems.plant import Loop, Plant, dense_plant
from lmikit.control.systems.regions import Region

__all__ = ["Controller", "Large", "Loop", "Measured", "Network", "Plant", "Region", "augment", "dense_plant", "loop_of"]
