"""How a fluence becomes a dose, behind one interface."""
