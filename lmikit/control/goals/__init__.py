"""What a controller must achieve. Each goal owns its LMIs, its proof, its gradient and its stored form."""

from lmikit.control.goals.h2 import H2
from lmikit.control.goals.hinf import Hinf
from lmikit.control.goals.input_limits import InputLimits
from lmikit.control.goals.margins import Margins
from lmikit.control.goals.poles import Poles
from lmikit.control.goals.tracking import Tracking

__all__ = ["H2", "Hinf", "InputLimits", "Margins", "Poles", "Tracking"]
