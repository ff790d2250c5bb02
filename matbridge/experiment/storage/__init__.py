"""What a results folder keeps."""
