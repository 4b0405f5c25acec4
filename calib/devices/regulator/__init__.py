"""An irrigation canal's injection regulator."""
