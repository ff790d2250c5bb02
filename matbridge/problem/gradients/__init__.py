"""What the judge offers to methods that use gradients."""
