"""The LMI forms of the functions that are not linear. Each file states its equivalent problem, and why it is one."""
