"""What is asked, and the result that answers it."""
