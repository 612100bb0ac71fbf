"""How far a vulnerability reaches, and which packages to protect."""

from neohergm.contagion.protection import ProtectResult, protect
from neohergm.contagion.systemic import SystemicnessResult, systemicness

__all__ = ["ProtectResult", "SystemicnessResult", "protect", "systemicness"]
