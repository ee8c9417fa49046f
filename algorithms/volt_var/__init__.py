"""Internal. Volt/var optimisation: the searches over capacitor banks and tap changers."""
