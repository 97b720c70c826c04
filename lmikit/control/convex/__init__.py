"""The convex design: by LMIs, or by Riccati equations where those are exact."""
