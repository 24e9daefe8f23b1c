"""The remesher of level sets, whose vertices stay on a formula. `remeshing` follows a given mesh instead."""
