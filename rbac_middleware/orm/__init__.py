"""All that knows an ORM. What both libraries share is written once, and each has a folder for the rest."""
