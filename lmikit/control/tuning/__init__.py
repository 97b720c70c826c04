"""The nonconvex searches, which start from a convex design or stand in for one."""
