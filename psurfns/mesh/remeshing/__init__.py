"""The remesher: near-equilateral triangles on a level set, or on the curved surface that a given mesh stands for."""
