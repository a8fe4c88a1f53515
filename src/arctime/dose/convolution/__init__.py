"""A pencil beam's dose as an operator, which stores only each voxel's depth at each angle."""
