"""Instruments as roles: the bench file, the VISA link, and the guards that own bias, RF power and probes."""
