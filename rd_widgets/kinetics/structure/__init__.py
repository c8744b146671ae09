"""What a scheme's substates and links say: validity, text, connectivity and detailed balance."""
