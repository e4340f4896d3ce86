"""One module for each instrument family. A driver fills one or more roles of the bench."""
