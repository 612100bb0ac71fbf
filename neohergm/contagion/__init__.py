"""How far a vulnerability reaches, and which packages to protect."""

from neohergm.contagion.outbreak_result import OutbreakResult
from neohergm.contagion.outbreaks import outbreak
from neohergm.contagion.protect_result import ProtectResult
from neohergm.contagion.protection import protect
from neohergm.contagion.systemic import systemicness
from neohergm.contagion.systemic_result import SystemicnessResult

__all__ = [
    "OutbreakResult",
    "ProtectResult",
    "SystemicnessResult",
    "outbreak",
    "protect",
    "systemicness",
]
