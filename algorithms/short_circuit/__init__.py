"""Internal. Fault currents after IEC 60909, and what each protective device sees of them."""
