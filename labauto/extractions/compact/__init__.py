"""Fitting a compact model, such as BSIM4 or a Verilog-A file, through a circuit simulator."""
