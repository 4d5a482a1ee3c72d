"""One thin module for each kind of app. They translate between it and the guard, and never decide."""
