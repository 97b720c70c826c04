"""Plants, networks, norms, certificates, and the design of distributed controllers."""
