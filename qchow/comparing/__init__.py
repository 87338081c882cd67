"""`equivalence`: whether local maps take one state to another, and which."""
