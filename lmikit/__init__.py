from lmikit.model import *
