"""The fully connected CRF that may follow any method."""
