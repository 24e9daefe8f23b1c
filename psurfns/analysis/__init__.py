"""What is computed from a flow: decompositions, vortices, pictures and scaling."""
