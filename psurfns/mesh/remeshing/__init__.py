"""New, near-equilateral triangles on the curved surface that a given mesh stands for."""
