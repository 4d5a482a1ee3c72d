"""What is checked before an app serves its first request."""
