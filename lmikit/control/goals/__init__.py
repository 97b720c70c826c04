"""What a controller must achieve. Each goal owns its LMIs, its proof, its gradient and its stored form."""
