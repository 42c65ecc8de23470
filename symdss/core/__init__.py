"""Problems, cones, points, the check and the reduction contract."""
