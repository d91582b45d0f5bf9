"""What a challenge keeps in its database and on its disk."""
