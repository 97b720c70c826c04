"""The design LMIs, in the public DSL only. A formulation is a structure × a time domain × a specification.

Equation and theorem numbers are those of Fushimi, Watanabe and Sakurama, arXiv:2409.07666.
"""
