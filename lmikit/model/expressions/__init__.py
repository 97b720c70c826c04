"""Variables, affine and convex expressions, and the constraints that compare them."""
