"""The live page: static files in assets/, and the views of the board that they poll."""
