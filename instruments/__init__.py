"""How to talk to hardware: the VISA link, drivers and simulated instruments."""
