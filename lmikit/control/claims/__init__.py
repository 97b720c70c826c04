"""What can be proven of a set of closed loops. Each goal names its claims, and only a claim can find itself proven."""

from lmikit.control.claims.claim import Claim, Finding, Hints, Loops
from lmikit.control.claims.norms import Below
from lmikit.control.claims.poles import Inside, Stable
from lmikit.control.claims.signals import Follows, Limited, Small

__all__ = ["Below", "Claim", "Finding", "Follows", "Hints", "Inside", "Limited", "Loops", "Small", "Stable"]
