"""Sequential quadratic programming over a robot's controls. It knows no obstacle and no goal."""
