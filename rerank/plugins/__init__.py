"""Features as plugins: their two forms, finding them, running them and checking them."""
