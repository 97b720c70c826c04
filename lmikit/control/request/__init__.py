"""What is asked, and the result that answers it."""

from lmikit.control.request.request import Request
from lmikit.control.request.result import DesignStatus, Diagnosis, Remedy, Result
from lmikit.control.request.run import Run
from lmikit.control.request.witness import Witness

__all__ = ["DesignStatus", "Diagnosis", "Remedy", "Request", "Result", "Run", "Witness"]
