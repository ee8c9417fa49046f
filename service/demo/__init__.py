"""`tiepoint demo`: the real daemon, with a broker and a SCADA of its own."""
