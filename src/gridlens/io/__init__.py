"""Files in and out, one module per format. Units and labels end here."""
