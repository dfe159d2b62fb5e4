"""The factorisations that users hold, behind fastudt.linalg."""
